//! Hides from a thread that the tracer has interrupted it. The kernel restarts most calls by itself, but it ends a
//! `write` that is under way, and an `epoll_wait`.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Pending, Then, failure, resume, resume_with};
use super::solo::Held;
use crate::arch::Registers;
use crate::sys;

impl Tracer<'_> {
    pub(super) fn on_interrupt(&mut self, tid: i32) -> nix::Result<()> {
        if self.retries.expected.remove(&tid) {
            self.retries.hold(tid, Held::Waiting);
            return Ok(());
        }
        match self.pending.get(&tid).map(|pending| &pending.then) {
            Some(Then::Write { .. }) => return sys::ptrace(libc::PTRACE_SYSCALL, tid, 0),
            Some(_) => return resume(tid),
            None => {}
        }
        let call = Registers::read(tid)?;
        let ([_, _, length, timeout, address, _], result) = (call.arguments(), call.result());
        let is_partial = result > 0 && result.cast_unsigned() < length;
        // A wait with a timeout would begin anew, and might then never end. Its caller gets EINTR.
        let is_endless = match call.call() {
            Some(Sysno::write) if is_partial => {
                return self.write_on(tid, call, result.cast_unsigned());
            }
            Some(Sysno::sendto) if is_partial && address == 0 => {
                return self.write_on(tid, call, result.cast_unsigned());
            }
            Some(Sysno::epoll_wait | Sysno::epoll_pwait) => (timeout as i32) < 0,
            Some(Sysno::epoll_pwait2) => timeout == 0,
            Some(Sysno::rt_sigtimedwait) => length == 0,
            _ => false,
        };
        match is_endless && result == failure(Errno::EINTR) {
            true => resume_with(tid, call.with_result(sys::RESTART_UNLESS_HANDLED)),
            false => resume(tid),
        }
    }

    /// Has a thread write the bytes of `call` that follow the first `done`. A signal ends this early.
    fn write_on(&mut self, tid: i32, call: Registers, done: u64) -> nix::Result<()> {
        let [_, bytes, length, ..] = call.arguments();
        let rest = (call.about_to_call_again())
            .with_argument(1, bytes.wrapping_add(done))
            .with_argument(2, length - done);
        self.proceed(
            tid,
            call,
            rest,
            Then::Write {
                done,
                has_begun: false,
            },
        )
    }

    /// Answers the stops on the way into and out of such a write.
    pub(super) fn on_write(
        &mut self,
        tid: i32,
        call: Registers,
        result: i64,
        (done, has_begun): (u64, bool),
    ) -> nix::Result<()> {
        if !has_begun {
            let then = Then::Write {
                done,
                has_begun: true,
            };
            self.pending.insert(tid, Pending { call, then });
            return sys::ptrace(libc::PTRACE_SYSCALL, tid, 0);
        }
        let done = done + result.max(0).cast_unsigned();
        match done < call.arguments()[2] && (result > 0 || result == sys::RESTART_OR_INTERRUPT) {
            true => self.write_on(tid, call, done),
            false => resume_with(tid, call.with_result(done.cast_signed())),
        }
    }
}
