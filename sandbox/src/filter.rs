//! Compiles the rules to one seccomp program.

use std::collections::BTreeMap;

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule, sock_filter,
};

use crate::arch;
use crate::rules::{Condition, Question, Rule, Verdict};

const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;
const JUMP: u16 = (libc::BPF_JMP | libc::BPF_JA) as u16;

// `seccompiler` knows one verdict per program and no notification. So each rule is compiled alone,
// with two stand-in actions, which are then patched to "its verdict" and "try the next rule".
const MATCHED: SeccompAction = SeccompAction::Allow;
const MISSED: SeccompAction = SeccompAction::Trap;

pub(crate) fn compile(watches_includes: bool) -> Result<BpfProgram, BackendError> {
    let mut program = Vec::new();
    let first = (!watches_includes).then_some(&arch::UNWATCHED_INCLUDES);
    for rule in first.into_iter().chain(arch::RULES) {
        program.extend(compile_rule(rule)?);
    }
    let unlisted = action(Verdict::Trace(Question::Unlisted));
    program.push(instruction(RETURN, unlisted));
    Ok(program)
}

fn compile_rule(rule: &Rule) -> Result<BpfProgram, BackendError> {
    let alternatives = alternatives(rule.when)?;
    let calls: BTreeMap<_, _> = rule
        .calls
        .iter()
        .map(|call| (i64::from(call.id()), alternatives.clone()))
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
