//! Compiles the rules to one seccomp program.

use std::collections::{BTreeMap, BTreeSet};

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule, sock_filter,
};

use crate::arch;
use crate::rules::{Condition, Question, Rule, Verdict};

const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;
const JUMP: u16 = (libc::BPF_JMP | libc::BPF_JA) as u16;
const JUMP_IF_EQUAL: u16 = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
const JUMP_IF_ABOVE: u16 = (libc::BPF_JMP | libc::BPF_JGT | libc::BPF_K) as u16;
const LOAD: u16 = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16;
const CALL_NUMBER: u32 = std::mem::offset_of!(libc::seccomp_data, nr) as u32;

/// This many listed calls share one band of the program. To load a program, the kernel runs it for every call
/// number, and each native activation pays for that. So a call skips to the rules of its band.
const CALLS_PER_BAND: usize = 24;

// `seccompiler` knows one verdict per program and no notification. So each rule is compiled alone,
// with two stand-in actions, which are then patched to "its verdict" and "try the next rule".
const MATCHED: SeccompAction = SeccompAction::Allow;
const MISSED: SeccompAction = SeccompAction::Trap;

pub(crate) fn compile() -> Result<BpfProgram, BackendError> {
    let rules = arch::RULES;
    let listed: BTreeSet<u32> = rules.iter().flat_map(numbers).collect();
    let unlisted = instruction(RETURN, action(Verdict::Trace(Question::Unlisted)));
    // With no calls, this only kills a process of another instruction set.
    let mut program = with_conditions(&Verdict::Allow.on(&[]), &[])?;
    program.push(instruction(LOAD, CALL_NUMBER));
    for band in Vec::from_iter(listed).chunks(CALLS_PER_BAND) {
        let mut part = Vec::new();
        for rule in rules {
            let calls: Vec<u32> = numbers(rule).filter(|call| band.contains(call)).collect();
            match (&calls[..], rule.when) {
                ([], _) => {}
                (_, []) => part.extend(without_conditions(rule, &calls)),
                _ => part.extend(with_conditions(rule, &calls)?),
            }
        }
        part.push(unlisted.clone());
        let is_beyond = sock_filter {
            jf: 1,
            ..instruction(JUMP_IF_ABOVE, band[band.len() - 1])
        };
        program.extend([is_beyond, instruction(JUMP, part.len() as u32)]);
        program.extend(part);
    }
    program.push(unlisted);
    Ok(program)
}

fn numbers(rule: &Rule) -> impl Iterator<Item = u32> {
    rule.calls.iter().map(|call| call.id().cast_unsigned())
}

/// Compiles a rule that has no conditions to one instruction for each call, where `seccompiler` takes five.
fn without_conditions(rule: &Rule, calls: &[u32]) -> BpfProgram {
    let mut program = vec![instruction(LOAD, CALL_NUMBER)];
    let distances = (1..=u8::MAX).take(calls.len()).rev();
    program.extend(calls.iter().zip(distances).map(|(&call, jt)| sock_filter {
        jt,
        ..instruction(JUMP_IF_EQUAL, call)
    }));
    program.extend([
        instruction(JUMP, 1),
        instruction(RETURN, action(rule.verdict)),
    ]);
    program
}

fn with_conditions(rule: &Rule, calls: &[u32]) -> Result<BpfProgram, BackendError> {
    let alternatives = alternatives(rule.when)?;
    let calls: BTreeMap<_, _> = calls
        .iter()
        .map(|&call| (i64::from(call), alternatives.clone()))
        .collect();
    let mut program: BpfProgram =
        SeccompFilter::new(calls, MISSED, MATCHED, arch::TARGET)?.try_into()?;
    for (remaining, step) in (0..).zip(program.iter_mut().rev()) {
        if *step == instruction(RETURN, MATCHED.into()) {
            step.k = action(rule.verdict);
        } else if *step == instruction(RETURN, MISSED.into()) {
            *step = instruction(JUMP, remaining);
        }
    }
    Ok(program)
}

/// Multiplies the conditions out into alternatives, each a conjunction of single comparisons.
fn alternatives(conditions: &[Condition]) -> Result<Vec<SeccompRule>, BackendError> {
    if conditions.is_empty() {
        return Ok(Vec::new());
    }
    let mut conjunctions = vec![Vec::new()];
    for condition in conditions {
        let choices = comparisons(*condition)?;
        conjunctions = conjunctions
            .iter()
            .flat_map(|earlier| {
                choices
                    .iter()
                    .map(|choice| [earlier, std::slice::from_ref(choice)].concat())
            })
            .collect();
    }
    conjunctions.into_iter().map(SeccompRule::new).collect()
}

fn comparisons(condition: Condition) -> Result<Vec<SeccompCondition>, BackendError> {
    let bits = |value: i32| u64::from(value.cast_unsigned());
    let compare = |argument, operator, value| {
        SeccompCondition::new(argument, SeccompCmpArgLen::Dword, operator, bits(value))
    };
    match condition {
        Condition::OneOf(argument, values) => values
            .iter()
            .map(|&value| compare(argument, SeccompCmpOp::Eq, value))
            .collect(),
        Condition::Masked(argument, mask, value) => {
            compare(argument, SeccompCmpOp::MaskedEq(bits(mask)), value).map(|one| vec![one])
        }
        Condition::Null(argument) => {
            SeccompCondition::new(argument, SeccompCmpArgLen::Qword, SeccompCmpOp::Eq, 0)
                .map(|one| vec![one])
        }
    }
}

fn action(verdict: Verdict) -> u32 {
    match verdict {
        Verdict::Allow => libc::SECCOMP_RET_ALLOW,
        Verdict::Pretend => libc::SECCOMP_RET_ERRNO,
        Verdict::Fail(errno) => libc::SECCOMP_RET_ERRNO | errno as u32,
        Verdict::Broker => libc::SECCOMP_RET_USER_NOTIF,
        Verdict::Trace(question) => libc::SECCOMP_RET_TRACE | question as u32,
    }
}

fn instruction(code: u16, k: u32) -> sock_filter {
    sock_filter {
        code,
        jt: 0,
        jf: 0,
        k,
    }
}

#[cfg(test)]
mod tests;
