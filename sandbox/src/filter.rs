//! Compiles the rules to one seccomp program.
//!
//! The kernel compiles the program again for each process that is started anew, in a time that grows with its
//! length. So it is kept short: a binary search on the call's number leads to the rules for that call alone.

use std::collections::BTreeSet;
use std::mem::offset_of;
use std::num::TryFromIntError;

use libc::{seccomp_data, sock_filter};

use crate::arch;
use crate::rules::{Condition, Question, Rule, Verdict};

const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;
const JUMP: u16 = (libc::BPF_JMP | libc::BPF_JA) as u16;
const JUMP_IF_EQUAL: u16 = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
const JUMP_IF_AT_LEAST: u16 = (libc::BPF_JMP | libc::BPF_JGE | libc::BPF_K) as u16;
const AND: u16 = (libc::BPF_ALU | libc::BPF_AND | libc::BPF_K) as u16;
const LOAD: u16 = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16;

pub(crate) type Program = Vec<sock_filter>;

/// Fails if a rule is too long for a jump to pass over it.
pub(crate) fn compile() -> Result<Program, TryFromIntError> {
    let listed = arch::RULES.iter().flat_map(numbers);
    let bounds = BTreeSet::from_iter(listed.flat_map(|it| [it, it + 1]).chain([0]));
    let mut ranges = Vec::new();
    for first in bounds {
        ranges.push((first, decide(first)?));
    }
    ranges.dedup_by(|later, earlier| later.1 == earlier.1);
    let start = vec![
        load(offset_of!(seccomp_data, arch)),
        branch(JUMP_IF_EQUAL, arch::AUDIT_ARCH, 1, 0),
        instruction(RETURN, libc::SECCOMP_RET_KILL_PROCESS),
        load(offset_of!(seccomp_data, nr)),
    ];
    Ok([start, search(&ranges)].concat())
}

fn numbers(rule: &Rule) -> impl Iterator<Item = u32> {
    rule.calls.iter().map(|call| call.id().cast_unsigned())
}

/// Runs the code of the range that holds the call's number. Each range is given by its first number.
fn search(ranges: &[(u32, Program)]) -> Program {
    let (lower, upper) = ranges.split_at(ranges.len() / 2);
    if lower.is_empty() {
        return upper[0].1.clone();
    }
    let (bound, below) = (upper[0].0, search(lower));
    let choice = match u8::try_from(below.len()) {
        Ok(distance) => vec![branch(JUMP_IF_AT_LEAST, bound, distance, 0)],
        Err(_) => vec![
            branch(JUMP_IF_AT_LEAST, bound, 0, 1),
            instruction(JUMP, below.len() as u32),
        ],
    };
    [choice, below, search(upper)].concat()
}

/// Tries the rules for one call in order, up to the first that has no conditions.
fn decide(number: u32) -> Result<Program, TryFromIntError> {
    let mut program = Vec::new();
    for rule in (arch::RULES.iter()).filter(|rule| numbers(rule).any(|it| it == number)) {
        let verdict = vec![instruction(RETURN, action(rule.verdict))];
        program.extend(rule.when.iter().try_rfold(verdict, guard)?);
        if rule.when.is_empty() {
            return Ok(program);
        }
    }
    let unlisted = action(Verdict::Trace(Question::Unlisted));
    program.push(instruction(RETURN, unlisted));
    Ok(program)
}

/// Puts a test before `code`, which is passed over unless the condition holds.
fn guard(code: Program, condition: &Condition) -> Result<Program, TryFromIntError> {
    // The low half of an argument comes first.
    let low = |argument: u8| offset_of!(seccomp_data, args) + 8 * usize::from(argument);
    match *condition {
        Condition::OneOf(argument, values) => if_one_of(&[load(low(argument))], values, code),
        Condition::Masked(argument, mask, value) => {
            let masked = [load(low(argument)), instruction(AND, mask.cast_unsigned())];
            if_one_of(&masked, &[value], code)
        }
        Condition::Null(argument) => {
            let code = if_one_of(&[load(low(argument) + 4)], &[0], code)?;
            if_one_of(&[load(low(argument))], &[0], code)
        }
    }
}

/// Runs `code` if `read` gives one of the values, of which there must be some.
fn if_one_of(
    read: &[sock_filter],
    values: &[i32],
    code: Program,
) -> Result<Program, TryFromIntError> {
    let mut program = read.to_vec();
    for (value, left) in values.iter().zip((0..values.len()).rev()) {
        let otherwise = if left == 0 { code.len() } else { 0 };
        let (taken, otherwise) = (left.try_into()?, otherwise.try_into()?);
        program.push(branch(
            JUMP_IF_EQUAL,
            value.cast_unsigned(),
            taken,
            otherwise,
        ));
    }
    Ok([program, code].concat())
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

fn load(offset: usize) -> sock_filter {
    instruction(LOAD, offset as u32)
}

fn instruction(code: u16, k: u32) -> sock_filter {
    branch(code, k, 0, 0)
}

/// `jt` and `jf` say how many instructions are passed over if the test holds, and if it does not.
fn branch(code: u16, k: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter { code, jt, jf, k }
}

#[cfg(test)]
mod tests;
