//! The calls that name a process or a thread, or return its id.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Then, answer, failure, resume, resume_with};
use crate::arch::{self, Registers};
use crate::broker::Memory;
use crate::ids::NO_SUCH_ID;
use crate::reporter::Reporter;
use crate::rules::Question;
use crate::{Refusal, sys};

/// The bits of a processor-time clock above these hold an id, inverted.
const CLOCK_KIND_BITS: u32 = 3;
/// With these low bits, a negative clock names a descriptor.
const CLOCK_OF_A_DESCRIPTOR: i32 = 3;

/// A `struct sigevent` has these words, among which are a signal, a way to notify, and perhaps a thread.
type TimerEvent = [i32; 16];
const SIGNAL_AT: usize = 2;
const NOTIFY_AT: usize = 3;
const THREAD_AT: usize = 4;

impl Tracer<'_> {
    pub(super) fn translate_ids(
        &mut self,
        tid: i32,
        call: Registers,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let Some(name) = call.call() else {
            return answer(tid, call, Err(Errno::ENOSYS));
        };
        let (places, then): (&[usize], _) = match name {
            Sysno::getpgrp | Sysno::getppid | Sysno::setsid => (&[], Then::ReturnId),
            Sysno::getpgid | Sysno::getsid => (&[0], Then::ReturnId),
            Sysno::tgkill | Sysno::rt_tgsigqueueinfo => (&[0, 1], Then::Return),
            Sysno::getpriority | Sysno::setpriority => (&[1], Then::Return),
            _ => (&[0], Then::Return),
        };
        let mut changed = call;
        for &place in places {
            let id = call.arguments()[place] as i32;
            let Some(real) = self.real_target(id, name == Sysno::kill) else {
                if let Some(result) = self.result_for_zombie(name, call.arguments()) {
                    return resume_with(tid, call.skipped(Ok(())).with_result(result));
                }
                // Racing with one's own child's exit is ordinary, and not worth a log line.
                if self.tree.ids.real_id(id.wrapping_abs()).is_none() {
                    let call = name.to_string();
                    reporter.refusal(Refusal::OtherProcess { call, pid: id });
                }
                return answer(tid, call, Err(Errno::ESRCH));
            };
            changed = changed.with_argument(place, real as u64);
        }
        let [pid, second, third, fourth, ..] = changed.arguments();
        // Only its own thread could have the kernel send details that claim to be the kernel's, and the tracer
        // would take the sender in those for a real id. So the supervisor sends them.
        let queue = |thread, signal: u64, details| {
            let details = Memory(tid).read(details)?;
            sys::queue_signal(pid as i32, thread, signal as i32, &details)
        };
        match name {
            Sysno::rt_sigqueueinfo => answer(tid, call, queue(None, second, third)),
            Sysno::rt_tgsigqueueinfo => {
                answer(tid, call, queue(Some(second as i32), third, fourth))
            }
            Sysno::prlimit64 if arch::PER_USER.contains(&(second as i32)) => {
                self.proceed(tid, call, changed.with_argument(2, 0), then)
            }
            Sysno::setpgid => {
                let group = self.real_or_none(second as i32);
                self.proceed(tid, call, changed.with_argument(1, group as u64), then)
            }
            _ => self.proceed(tid, call, changed, then),
        }
    }

    /// Returns the real form of an id that must name the caller, a living thread, or a group with a member.
    pub(super) fn real_target(&self, id: i32, may_be_a_group: bool) -> Option<i32> {
        match id {
            0 => Some(0),
            ..=-2 if may_be_a_group => {
                let group = self.tree.ids.real_id(id.wrapping_neg());
                group.filter(|&it| self.tree.has_group(it)).map(|it| -it)
            }
            _ => self.tree.ids.living(id),
        }
    }

    /// Translates an id that the kernel looks for only among the caller's children, or in its session. One that
    /// is not positive has a meaning of its own.
    pub(super) fn real_or_none(&self, id: i32) -> i32 {
        match id {
            ..=0 => id,
            _ => self.tree.ids.real_id(id).unwrap_or(NO_SUCH_ID),
        }
    }

    pub(super) fn translate_clock(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let Some(clock) = self.real_clock(call.arguments()[0] as i32) else {
            return answer(tid, call, Err(Errno::EINVAL));
        };
        let changed = call.with_argument(0, clock as u64);
        let event_at = call.arguments()[1];
        if call.call() != Some(Sysno::timer_create) || event_at == 0 {
            return self.proceed(tid, call, changed, Then::Return);
        }
        self.stop_all_but(tid, Question::Clock)?;
        let event = match self.real_event(Memory(tid), event_at) {
            Ok(event) => event,
            Err(errno) => return answer(tid, call, Err(errno)),
        };
        let names_a_thread = event[NOTIFY_AT] & libc::SIGEV_THREAD_ID != 0;
        if !names_a_thread
            && self.tree.ids.threads.len() == 1
            && clock == call.arguments()[0] as i32
        {
            return resume(tid);
        }
        let result = self
            .create_timer(tid, changed, &event)
            .inspect_err(|_| self.abandon())?;
        resume_with(tid, call.with_result(result))
    }

    /// Reads a timer's event, and gives it the real id of any thread that it names.
    pub(super) fn real_event(&self, memory: Memory, address: u64) -> nix::Result<TimerEvent> {
        let mut event: TimerEvent = memory.read(address)?;
        // The kernel would kill the process even while it is stopped, and a thread that dies writes to memory.
        if event[SIGNAL_AT] == libc::SIGKILL && event[NOTIFY_AT] != libc::SIGEV_NONE {
            return Err(Errno::EINVAL);
        }
        if event[NOTIFY_AT] & libc::SIGEV_THREAD_ID != 0 {
            let thread = self.tree.ids.living(event[THREAD_AT]);
            event[THREAD_AT] = thread.ok_or(Errno::EINVAL)?;
        }
        Ok(event)
    }

    /// Makes `timer_create` with a copy of its event, which is wiped before anybody can read it.
    fn create_timer(&mut self, tid: i32, call: Registers, event: &TimerEvent) -> nix::Result<i64> {
        let (memory, copy_at) = (
            Memory(tid),
            call.below_the_stack(size_of::<TimerEvent>() as u64),
        );
        let wipe = || memory.write(copy_at, &TimerEvent::default());
        if wipe().is_err() {
            return Ok(failure(Errno::EFAULT));
        }
        memory.write(copy_at, event)?;
        let result = self.call_alone(tid, call.with_argument(1, copy_at))?;
        wipe().map(|()| result)
    }

    pub(super) fn real_clock(&self, clock: i32) -> Option<i32> {
        let kind = clock & ((1 << CLOCK_KIND_BITS) - 1);
        match clock {
            0.. => Some(clock),
            _ if kind == CLOCK_OF_A_DESCRIPTOR => None,
            _ => (self.real_target(!(clock >> CLOCK_KIND_BITS), false))
                .map(|real| !real << CLOCK_KIND_BITS | kind),
        }
    }
}
