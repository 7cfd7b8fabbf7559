//! Delivers signals, with the virtual id of their sender.
//!
//! `sigtimedwait` would take a signal without the tracer seeing it. So the thread sleeps with those signals
//! unblocked instead, and the tracer takes the first that is delivered.

use std::ffi::c_int;

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Pending, Then, answer, failure, resume_with};
use crate::End;
use crate::arch::{self, Registers};
use crate::broker::Memory;
use crate::sys::{self, SignalDetails};

/// These words of a signal's details hold its cause and its sender.
const CODE_AT: usize = 2;
const SENDER_AT: usize = 4;

const NEVER_WAITED_FOR: u64 = bit(libc::SIGKILL) | bit(libc::SIGSTOP);

const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

impl Tracer<'_> {
    pub(super) fn deliver(&mut self, tid: i32, signal: c_int) -> nix::Result<()> {
        if signal == libc::SIGXFSZ {
            self.tree.kill(End::ScratchLimit);
            return Ok(());
        }
        let details = self.translate_sender(tid, signal)?;
        match self.pending.remove(&tid) {
            Some(Pending {
                call,
                then: Then::Wake { wanted, mask, .. },
            }) => {
                sys::set_signal_mask(tid, mask)?;
                if wanted & bit(signal) != 0 {
                    let written = Memory(tid).write(call.arguments()[1], &details);
                    let result = written.map_or_else(failure, |()| signal.into());
                    return resume_with(tid, call.with_result(result));
                }
                call.with_result(failure(Errno::EINTR)).write(tid)?;
            }
            Some(Pending {
                call,
                then: Then::Write { done, .. },
            }) => {
                call.with_result(done.cast_signed()).write(tid)?;
            }
            Some(Pending {
                then: Then::ChildIsReady { mask },
                ..
            }) => sys::set_signal_mask(tid, mask)?,
            _ => {
                // A signal can arrive while a call waits for the broker. Programs do not expect EINTR from
                // `stat` or `getpid`, so the call is made again. Opening a FIFO may be interrupted.
                let registers = Registers::read(tid)?;
                let brokered = arch::decode(registers.number(), registers.arguments()).is_some();
                let is_interrupted = registers.result() == sys::RESTART_OR_INTERRUPT;
                if brokered && is_interrupted && !self.state.is_opening(tid) {
                    registers.with_result(sys::RESTART_ALWAYS).write(tid)?;
                }
            }
        }
        sys::ptrace(libc::PTRACE_CONT, tid, signal)
    }

    /// Replaces the sender of the signal that a thread has stopped for, if the kernel has filled that in.
    fn translate_sender(&self, tid: i32, signal: c_int) -> nix::Result<SignalDetails> {
        let mut details = sys::signal_details(tid)?;
        if self.replace_sender(signal, &mut details) {
            sys::set_signal_details(tid, &details)?;
        }
        Ok(details)
    }

    /// Says whether the kernel has filled in the sender, and if so replaces it with its virtual id.
    pub(super) fn replace_sender(&self, signal: c_int, details: &mut SignalDetails) -> bool {
        let code = details[CODE_AT];
        let is_real =
            matches!(code, libc::SI_USER | libc::SI_TKILL) || signal == libc::SIGCHLD && code > 0;
        if is_real {
            details[SENDER_AT] = self.tree.ids.virtual_id(details[SENDER_AT]).unwrap_or(0);
        }
        is_real
    }

    /// `earlier` is what was pending for the thread, which has come back here if no signal was delivered.
    pub(super) fn begin_signal_wait(
        &mut self,
        tid: i32,
        call: Registers,
        earlier: Option<Then>,
    ) -> nix::Result<()> {
        let [set_at, _, timeout_at, size, ..] = call.arguments();
        if let Some(Then::Wake {
            mask, is_timed_out, ..
        }) = earlier
        {
            sys::set_signal_mask(tid, mask)?;
            if timeout_at != 0 {
                let errno = if is_timed_out {
                    Errno::EAGAIN
                } else {
                    Errno::EINTR
                };
                return answer(tid, call, Err(errno));
            }
        }
        let wanted = match wanted_signals(Memory(tid), set_at, size) {
            Ok(wanted) => wanted,
            Err(errno) => return answer(tid, call, Err(errno)),
        };
        let mask = sys::signal_mask(tid)?;
        sys::set_signal_mask(tid, mask & !wanted)?;
        let sleep = match timeout_at {
            0 => call.calling(Sysno::pause, []),
            _ => call.calling(Sysno::nanosleep, [timeout_at, 0]),
        };
        self.proceed(tid, call, sleep, Then::Sleep { wanted, mask })
    }

    /// Resumes a thread whose sleep has ended. Any signal is delivered before it can make its call again.
    pub(super) fn end_sleep(
        &mut self,
        tid: i32,
        call: Registers,
        result: i64,
        (wanted, mask): (u64, u64),
    ) -> nix::Result<()> {
        if [Errno::EFAULT, Errno::EINVAL]
            .map(failure)
            .contains(&result)
        {
            sys::set_signal_mask(tid, mask)?;
            return resume_with(tid, call.with_result(result));
        }
        let then = Then::Wake {
            wanted,
            mask,
            is_timed_out: result == 0,
        };
        self.pending.insert(tid, Pending { call, then });
        resume_with(tid, call.about_to_call_again())
    }
}

/// Reads a set of `size` bytes, and returns those of its signals that can be waited for.
pub(super) fn wanted_signals(memory: Memory, set_at: u64, size: u64) -> nix::Result<u64> {
    let set: u64 = memory.read(set_at)?;
    match size == size_of::<u64>() as u64 {
        true => Ok(set & !NEVER_WAITED_FOR),
        false => Err(Errno::EINVAL),
    }
}
