//! Runs the compiled program, in a small interpreter, against a direct reading of the rules.

use super::*;

fn interpret(program: &[sock_filter], architecture: u32, number: i32, arguments: [u64; 6]) -> u32 {
    let mut data = vec![number as u32, architecture, 0, 0];
    data.extend(arguments.iter().flat_map(|&a| [a as u32, (a >> 32) as u32]));
    let (mut next, mut accumulator) = (0, 0);
    loop {
        let step = &program[next];
        let branch = |is_taken| usize::from(if is_taken { step.jt } else { step.jf });
        next += 1;
        match step.code {
            RETURN => return step.k,
            JUMP => next += step.k as usize,
            LOAD => accumulator = data[step.k as usize / 4],
            AND => accumulator &= step.k,
            JUMP_IF_EQUAL => next += branch(accumulator == step.k),
            JUMP_IF_AT_LEAST => next += branch(accumulator >= step.k),
            other => panic!("unexpected instruction {other:#x}"),
        }
    }
}

fn verdict_by_the_table(number: i32, arguments: [u64; 6]) -> Verdict {
    let holds = |condition: &Condition| match *condition {
        Condition::OneOf(i, values) => values.contains(&(arguments[usize::from(i)] as i32)),
        Condition::Masked(i, mask, value) => arguments[usize::from(i)] as i32 & mask == value,
        Condition::Null(i) => arguments[usize::from(i)] == 0,
    };
    arch::RULES
        .iter()
        .find(|rule| rule.calls.iter().any(|c| c.id() == number) && rule.when.iter().all(holds))
        .map_or(Verdict::Trace(Question::Unlisted), |rule| rule.verdict)
}

/// Returns sets of arguments that satisfy `rule`, one for each combination of its listed values.
fn satisfying(rule: &Rule) -> Vec<[u64; 6]> {
    rule.when.iter().fold(vec![[0; 6]], |cases, condition| {
        let (index, values) = match *condition {
            Condition::OneOf(index, values) => (index, values.to_vec()),
            Condition::Masked(index, _, value) => (index, vec![value]),
            Condition::Null(index) => (index, vec![0]),
        };
        let with = |mut case: [u64; 6], value: i32| {
            case[usize::from(index)] = u64::from(value as u32);
            case
        };
        cases
            .iter()
            .flat_map(|&case| values.iter().map(move |&value| with(case, value)))
            .collect()
    })
}

#[test]
fn every_rule_decides_its_calls_with_permitted_and_altered_arguments() {
    let program = compile().unwrap();
    for rule in arch::RULES {
        for call in rule.calls {
            let cases = satisfying(rule);
            let mut reached = false;
            for case in cases {
                let altered = (0..6 * 64).map(|flip| {
                    let mut case = case;
                    case[flip / 64] ^= 1 << (flip % 64);
                    case
                });
                for arguments in altered.chain([case]) {
                    let expected = verdict_by_the_table(call.id(), arguments);
                    let actual = interpret(&program, arch::AUDIT_ARCH, call.id(), arguments);
                    assert_eq!(actual, action(expected), "{call} {arguments:x?}");
                    reached |= expected == rule.verdict;
                }
            }
            assert!(reached, "an earlier rule hides this one for {call}");
        }
    }
}

#[test]
fn unlisted_numbers_are_refused_and_other_instruction_sets_are_fatal() {
    const X32: i32 = 0x4000_0000;
    const I386: u32 = 0x4000_0003;
    let program = compile().unwrap();
    for number in (-2..1024).chain(X32..X32 + 1024) {
        let expected = action(verdict_by_the_table(number, [0; 6]));
        assert_eq!(
            interpret(&program, arch::AUDIT_ARCH, number, [0; 6]),
            expected
        );
        let foreign = interpret(&program, I386, number, [0; 6]);
        assert_eq!(foreign, libc::SECCOMP_RET_KILL_PROCESS);
    }
}

#[test]
fn every_group_of_rules_has_a_verdict_on_numbers() {
    let source = include_str!("../arch/x86_64/rules.rs");
    let (_, table) = source.split_once("RULES: &[Rule] = &[\n").unwrap();
    let groups = Vec::from_iter(table.split_once("\n];").unwrap().0.split("\n\n"));
    assert!(groups.len() > 20);
    for group in groups {
        assert!(group.contains("// Numbers: "), "{group}");
    }
}

#[test]
fn the_broker_understands_every_call_sent_to_it() {
    let brokered = arch::RULES
        .iter()
        .filter(|rule| rule.verdict == Verdict::Broker);
    for call in brokered.flat_map(|rule| rule.calls) {
        assert!(arch::decode(call.id(), [0; 6]).is_some(), "{call}");
    }
}
