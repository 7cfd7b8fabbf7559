//! Gives the call of a stopped thread its result.

use nix::errno::Errno;

use crate::arch::Registers;
use crate::sys;

/// This result and the next are the kernel's own for "restart if the handler asks for it" and "always
/// restart".
pub const RESTART_OR_INTERRUPT: i64 = -512;
pub const RESTART_ALWAYS: i64 = -513;

/// Resumes a thread as if its call had ended in `outcome`.
pub fn answer(tid: i32, registers: Registers, outcome: Result<(), Errno>) -> nix::Result<()> {
    registers.skipped(outcome).write(tid)?;
    sys::ptrace(libc::PTRACE_CONT, tid, 0)
}
