//! Hides from a thread that the tracer has interrupted it. The kernel restarts most calls by itself, but it ends a
//! `write` that is under way, and an `epoll_wait`.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Pending, Then, failure, resume, resume_with};
use super::messages::Header;
use super::solo::Held;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::sys;

const VECTOR_BYTES: u64 = size_of::<libc::iovec>() as u64;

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
        let ([_, _, third, fourth, ..], result) = (call.arguments(), call.result());
        if result > 0 && rest_of_write(tid, call, result.cast_unsigned()).is_some() {
            return self.write_on(tid, call, result.cast_unsigned());
        }
        // A wait with a timeout would begin anew, and might then never end. Its caller gets EINTR.
        let is_endless = match call.call() {
            Some(Sysno::epoll_wait | Sysno::epoll_pwait) => (fourth as i32) < 0,
            Some(Sysno::epoll_pwait2) => fourth == 0,
            Some(Sysno::rt_sigtimedwait) => third == 0,
            _ => false,
        };
        match is_endless && result == failure(Errno::EINTR) {
            true => resume_with(tid, call.with_result(sys::RESTART_UNLESS_HANDLED)),
            false => resume(tid),
        }
    }

    /// Has a thread that is leaving `call` write any bytes that follow the first `done`. A signal ends this early.
    pub(super) fn write_on(&mut self, tid: i32, call: Registers, done: u64) -> nix::Result<()> {
        let has_begun = false;
        match rest_of_write(tid, call, done) {
            Some(rest) => self.proceed(
                tid,
                call,
                rest.about_to_call_again(),
                Then::Write { done, has_begun },
            ),
            None => resume_with(tid, call.with_result(done.cast_signed())),
        }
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
        match result {
            1.. => self.write_on(tid, call, done + result.cast_unsigned()),
            _ if done == 0 => resume_with(tid, call.with_result(result)),
            sys::RESTART_OR_INTERRUPT => self.write_on(tid, call, done),
            _ => resume_with(tid, call.with_result(done.cast_signed())),
        }
    }
}

/// If `call` writes more than `done` bytes, returns a call that writes the next piece of them.
pub(super) fn rest_of_write(tid: i32, call: Registers, done: u64) -> Option<Registers> {
    let ([descriptor, second, third, fourth, address, _], memory) = (call.arguments(), Memory(tid));
    let listed = |at: u64, count: u64| {
        let piece = |index| {
            memory
                .read::<[i64; 2]>(at.wrapping_add(index * VECTOR_BYTES))
                .ok()
        };
        let pieces = (0..count.min(libc::UIO_MAXIOV as u64)).map_while(piece);
        Vec::from_iter(pieces.map(|piece| piece.map(i64::cast_unsigned)))
    };
    let (name, flags, pieces) = match call.call()? {
        Sysno::write => (Sysno::write, 0, vec![[second, third]]),
        Sysno::writev => (Sysno::write, 0, listed(second, third)),
        Sysno::sendto if address == 0 => (Sysno::sendto, fourth, vec![[second, third]]),
        Sysno::sendmsg => {
            let header = Header::read(memory, second).ok()?;
            (
                Sysno::sendto,
                third,
                listed(header.vectors_at, header.vectors),
            )
        }
        _ => return None,
    };
    let mut skipped = done;
    for [bytes, length] in pieces {
        if skipped < length {
            let rest = [
                descriptor,
                bytes.wrapping_add(skipped),
                length - skipped,
                flags,
                0,
                0,
            ];
            return Some(call.calling(name, rest));
        }
        skipped -= length;
    }
    None
}
