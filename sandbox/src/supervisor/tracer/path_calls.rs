//! The calls on files that the broker cannot make for a thread, as they change the thread or its descriptor.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Then, answer, resume};
use crate::arch::{self, Registers};
use crate::reporter::Reporter;
use crate::rules::Question;
use crate::supervisor::statuses::is_at_rest;
use crate::sys;
use crate::thread_status::offset_and_flags;

impl Tracer<'_> {
    /// Lets the kernel follow a path that the broker has checked, while nothing can change it.
    pub(super) fn follow_path(
        &mut self,
        tid: i32,
        registers: Registers,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let Some(call) = arch::decode(registers.number(), registers.arguments()) else {
            return answer(tid, registers, Err(Errno::ENOSYS));
        };
        // A search of `PATH` mostly fails, and for that nobody need stop.
        if let Err(errno) = self.caller(tid, reporter).check_path(call) {
            return answer(tid, registers, Err(errno));
        }
        if self.is_alone(tid) && self.tree.siblings(tid).is_empty() {
            self.loner = Some(tid);
            return resume(tid);
        }
        self.stop_all_but(tid, Question::Path)?;
        if let Err(errno) = self.caller(tid, reporter).check_path(call) {
            return answer(tid, registers, Err(errno));
        }
        // Once `execve` has followed its paths it kills the other threads, and waits until the tracer has seen
        // them exit. So it is over when one is dead, and must not begin until those that are dead already are gone.
        let siblings = self.tree.siblings(tid);
        let one_is_dead = || siblings.iter().any(|&sibling| has_exited(sibling));
        if one_is_dead() {
            self.ask_again(tid, Question::Path);
            return Ok(());
        }
        sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)?;
        self.await_call(|attempt| is_at_rest(tid, attempt) || one_is_dead());
        Ok(())
    }

    /// Has the broker list a folder, and the thread only move its offset.
    pub(super) fn list_folder(
        &mut self,
        tid: i32,
        call: Registers,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let [descriptor, out, room, ..] = call.arguments();
        let is_64 = call.call() == Some(Sysno::getdents64);
        let open = offset_and_flags(tid, descriptor as i32).filter(|it| it.1 & libc::O_PATH == 0);
        let listed = open.ok_or(Errno::EBADF).and_then(|(offset, _)| {
            let buffer = (out, room as u32 as usize);
            (self.caller(tid, reporter)).list(descriptor as i32, offset, buffer, is_64)
        });
        match listed {
            Ok(batch) if batch.bytes > 0 => {
                let seek = call.calling(
                    Sysno::lseek,
                    [descriptor, batch.offset, libc::SEEK_SET as u64],
                );
                self.proceed(tid, call, seek, Then::ReturnValue(batch.bytes as i64))
            }
            ended => answer(tid, call, ended.map(drop)),
        }
    }
}

fn has_exited(tid: i32) -> bool {
    let code = sys::peek_status(tid);
    matches!(
        code,
        Ok(Some(libc::CLD_EXITED | libc::CLD_KILLED | libc::CLD_DUMPED))
    )
}
