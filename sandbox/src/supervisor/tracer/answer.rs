//! Resumes a stopped thread, and remembers what is still to be done about its call.

use nix::errno::Errno;

use super::Tracer;
use crate::arch::Registers;
use crate::sys;

/// A `Pending` is a call that the kernel is making in a changed form.
pub struct Pending {
    /// These are the registers as the thread made the call. It gets them back, so it sees no real id there.
    pub call: Registers,
    pub then: Then,
}

/// A `Then` says what is to be done at the thread's next stop.
pub enum Then {
    Return,
    /// The result is a real id.
    ReturnId,
    /// If the call succeeds, the thread gets this result.
    ReturnValue(i64),
    /// The call has made a child with `vfork`. Until it returns the thread does nothing, and cannot be stopped.
    ReturnAfterVfork,
    /// The call only waits until a child has news.
    CollectChild,
    /// The thread is about to make its call again, as a child has news. Until then its signals are blocked, so that
    /// no handler collects the child first.
    ChildIsReady {
        mask: u64,
    },
    /// The thread sleeps with the signals in `wanted` unblocked.
    Sleep {
        wanted: u64,
        mask: u64,
    },
    /// The thread has slept, and either takes a signal or makes its call again.
    Wake {
        wanted: u64,
        mask: u64,
        is_timed_out: bool,
    },
    /// The thread is writing the rest of its bytes, or is about to.
    Write {
        done: u64,
        has_begun: bool,
    },
    /// The thread waits for a futex that other processes may share.
    AwaitFutex {
        is_woken: bool,
    },
    NotePair,
    /// Credentials are to be added to the message, whose control data may be this long.
    AddCredentials {
        room: u64,
    },
}

impl Tracer<'_> {
    /// Lets a thread that is entering `call` make `changed` instead, and stops it on the way out.
    pub(super) fn proceed(
        &mut self,
        tid: i32,
        call: Registers,
        changed: Registers,
        then: Then,
    ) -> nix::Result<()> {
        changed.write(tid)?;
        self.pending.insert(tid, Pending { call, then });
        sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)
    }
}

/// Resumes a thread that is entering a call as if that had ended in `outcome`.
pub fn answer(tid: i32, registers: Registers, outcome: Result<(), Errno>) -> nix::Result<()> {
    resume_with(tid, registers.skipped(outcome))
}

pub fn resume_with(tid: i32, registers: Registers) -> nix::Result<()> {
    registers.write(tid)?;
    resume(tid)
}

pub fn resume(tid: i32) -> nix::Result<()> {
    sys::ptrace(libc::PTRACE_CONT, tid, 0)
}

/// Returns an error as the result of a call.
pub fn failure(errno: Errno) -> i64 {
    -(errno as i64)
}
