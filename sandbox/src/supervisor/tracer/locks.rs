//! File locks. They are real in the scratch directory. On any other file, a lock would be seen by
//! other sandboxes, so none is ever taken or examined.
//!
//! The decision rests on what a descriptor refers to, and another thread could swap that. So the
//! process's other threads stay stopped from the check until the call has returned.

use std::fs;

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{answer, failure, resume_with};
use crate::Refusal;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::files::Zone;
use crate::reporter::Reporter;
use crate::rules::Question;

const HOLDER_AT: u64 = std::mem::offset_of!(libc::flock, l_pid) as u64;

impl Tracer<'_> {
    pub(super) fn lock(
        &mut self,
        tid: i32,
        call: Registers,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let ([descriptor, operation, request, ..], files) = (call.arguments(), &self.setting.files);
        let (descriptor, operation) = (descriptor as i32, operation as i32);
        let file = || fs::read_link(format!("/proc/{tid}/fd/{descriptor}"));
        let is_private = || file().is_ok_and(|path| files.zone(&path) == Zone::Scratch);
        if !is_private() {
            let outcome = file().map_err(|_| Errno::EBADF).and_then(|path| {
                answer_for_shared_file(tid, &call).inspect_err(|_| {
                    reporter.refusal(Refusal::Lock(path.to_string_lossy().into()));
                })
            });
            return answer(tid, call, outcome);
        }
        let is_flock = call.call() == Some(Sysno::flock);
        // The answer to a question names the lock's holder, in memory that any process might share.
        let is_question = !is_flock && matches!(operation, libc::F_GETLK | libc::F_OFD_GETLK);
        match is_question {
            true => self.stop_all_but(tid, Question::Lock)?,
            false => self.stop(self.tree.siblings(tid), tid, Question::Lock)?,
        }
        if !is_private() {
            self.ask_again(tid, Question::Lock);
            return Ok(());
        }
        let immediate = match operation {
            _ if is_flock => operation | libc::LOCK_NB,
            libc::F_SETLKW => libc::F_SETLK,
            libc::F_OFD_SETLKW => libc::F_OFD_SETLK,
            _ => operation,
        };
        let result = match is_question {
            true => {
                self.call_alone_for_id(tid, call, request.wrapping_add(HOLDER_AT))?
                    .0
            }
            false => self.call_alone(tid, call.with_argument(1, immediate as u64))?,
        };
        if immediate != operation && result == failure(Errno::EAGAIN) {
            return self.try_again_soon(tid, call);
        }
        resume_with(tid, call.with_result(result))
    }
}

/// Answers a lock call on a file outside the scratch directory, without locking. Nothing in the
/// tree can write such a file, so a shared lock has nothing to exclude.
pub(super) fn answer_for_shared_file(tid: i32, registers: &Registers) -> Result<(), Errno> {
    let [_, operation, request, ..] = registers.arguments();
    let exclusive = if registers.number() == Sysno::flock.id() {
        operation as i32 & libc::LOCK_EX != 0
    } else if matches!(operation as i32, libc::F_GETLK | libc::F_OFD_GETLK) {
        // The lock's type is the first field of `struct flock`.
        return Memory(tid).write(request, &(libc::F_UNLCK as i16));
    } else {
        Memory(tid).read::<i16>(request)? == libc::F_WRLCK as i16
    };
    if exclusive {
        Err(Errno::ENOLCK)
    } else {
        Ok(())
    }
}
