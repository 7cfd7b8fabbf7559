//! Has one thread make a call while others stand still.
//!
//! That is the only way to judge an argument that lies in memory, and to replace a real id that the kernel
//! writes there before anybody reads it. Such a call must not wait, so one that would is made again and again.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::Tracer;
use super::answer::{Then, failure, resume};
use crate::arch::Registers;
use crate::broker::Memory;
use crate::reporter::Reporter;
use crate::rules::Question;
use crate::supervisor::statuses::{happens_by, is_at_rest};
use crate::thread_status::is_asleep;
use crate::{End, sys};

const RETRY_AFTER: Duration = Duration::from_millis(2);
const OTHERS_STOP_WITHIN: Duration = Duration::from_millis(50);
const CALL_RETURNS_WITHIN: Duration = Duration::from_secs(10);

/// `Retries` holds the threads that are kept stopped for a moment.
#[derive(Default)]
pub struct Retries {
    held: HashMap<i32, Held>,
    /// These threads are about to stop, and are then to be held.
    pub expected: HashSet<i32>,
    pub due: Option<Instant>,
}

/// `Held` says why a thread is kept stopped.
#[derive(Clone, Copy)]
pub enum Held {
    /// The other threads have not stopped in time for this question about its call.
    Unsettled(Question),
    /// Its call would have waited, and is to be restarted.
    Waiting,
}

impl Retries {
    pub fn hold(&mut self, tid: i32, why: Held) {
        self.held.insert(tid, why);
        self.due.get_or_insert_with(|| Instant::now() + RETRY_AFTER);
    }

    pub fn forget(&mut self, tid: i32) {
        self.held.remove(&tid);
        self.expected.remove(&tid);
    }
}

impl Tracer<'_> {
    pub fn retry(&mut self, reporter: &mut Reporter<'_>) {
        self.retries.due = None;
        for tid in Vec::from_iter(self.retries.held.keys().copied()) {
            // As for any stop, a request fails only for a thread that has been killed.
            let _ = match self.retries.held.remove(&tid) {
                Some(Held::Unsettled(question)) => self.settle(tid, question, reporter),
                // The interrupt sends it through signal delivery, which restarts the call.
                _ => sys::ptrace(libc::PTRACE_INTERRUPT, tid, 0).and_then(|()| resume(tid)),
            };
        }
    }

    /// Says whether every other thread waits for a child, in a call that writes nothing and ends in a stop.
    pub(super) fn is_alone(&self, tid: i32) -> bool {
        let mut others = self.tree.ids.threads.keys().filter(|&&other| other != tid);
        // Nothing has happened in the tree since a loner was found to be one.
        self.loner == Some(tid)
            || others.all(|&other| {
                let then = self.pending.get(&other).map(|pending| &pending.then);
                matches!(then, Some(Then::CollectChild | Then::ReturnAfterVfork))
                    && is_asleep(other)
            })
    }

    /// Makes sure that a thread which was alone has left its call, before the one that has `stopped` runs again.
    pub(super) fn end_solitude(&mut self, stopped: i32) {
        if let Some(loner) = self.loner.take().filter(|&loner| loner != stopped)
            // Only a thread that is stopped shows its registers.
            && Registers::read(loner).is_err()
            && sys::ptrace(libc::PTRACE_INTERRUPT, loner, 0).is_ok()
        {
            self.await_call(|attempt| is_at_rest(loner, attempt));
        }
    }

    /// Stops all the tree's threads but `tid`. See [`Self::stop`].
    pub(super) fn stop_all_but(&mut self, tid: i32, question: Question) -> nix::Result<()> {
        self.stop(self.tree.threads(), tid, question)
    }

    /// Stops these threads for the sake of `tid`. Their stops are left for the tracer, which resumes them.
    /// After an error `tid` is dead, or is held until the question is asked again.
    pub(super) fn stop(
        &mut self,
        mut others: Vec<i32>,
        tid: i32,
        question: Question,
    ) -> nix::Result<()> {
        // One of these has no stop to report, and runs no further until the tracer lets it.
        let is_parked = |other| {
            let then = self.pending.get(&other).map(|pending| &pending.then);
            self.retries.held.contains_key(&other) || matches!(then, Some(Then::ReturnAfterVfork))
        };
        others.retain(|&other| other != tid && sys::peek_status(other) == Ok(None));
        for &other in others.iter().filter(|&&other| !is_parked(other)) {
            // It fails only for a thread that is gone.
            let _ = sys::ptrace(libc::PTRACE_INTERRUPT, other, 0);
        }
        let deadline = Instant::now() + OTHERS_STOP_WITHIN;
        let stands_still = |&other: &i32| {
            happens_by(deadline, |attempt| {
                is_at_rest(other, attempt) || is_parked(other) && is_asleep(other)
            })
        };
        if !others.iter().all(stands_still) {
            self.ask_again(tid, question);
            return Err(Errno::EAGAIN);
        }
        // One of them may have killed it on the way.
        Registers::read(tid).map(drop)
    }

    /// Keeps a thread stopped on its way into a call, until the tracer has seen to the others.
    pub(super) fn ask_again(&mut self, tid: i32, question: Question) {
        self.retries.hold(tid, Held::Unsettled(question));
    }

    /// Lets a thread that is entering a call make `changed`, and returns the result.
    pub(super) fn call_alone(&mut self, tid: i32, changed: Registers) -> nix::Result<i64> {
        changed.write(tid)?;
        sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)?;
        self.await_call(|attempt| is_at_rest(tid, attempt));
        Registers::read(tid).map(|registers| registers.result())
    }

    /// Waits until the call that is being made alone `is_over`.
    pub(super) fn await_call(&mut self, is_over: impl FnMut(u32) -> bool) {
        if !happens_by(Instant::now() + CALL_RETURNS_WITHIN, is_over) {
            self.abandon();
        }
    }

    /// Kills the tree, whose threads cannot safely be resumed.
    pub(super) fn abandon(&mut self) {
        self.tree.kill(End::Signalled("SIGKILL".into()));
    }

    /// Makes a call alone that writes a real id to `address`, and replaces that with the virtual one. Returns the
    /// result and that id, which is 0 if the call wrote none.
    pub(super) fn call_alone_for_id(
        &mut self,
        tid: i32,
        changed: Registers,
        address: u64,
    ) -> nix::Result<(i64, i32)> {
        let memory = Memory(tid);
        // What the tree has put there must not be taken for a real id.
        if memory.write(address, &0_u32).is_err() {
            return Ok((failure(Errno::EFAULT), 0));
        }
        let replaced = self.call_alone(tid, changed).and_then(|result| {
            let real = memory.read::<u32>(address).unwrap_or(0);
            let id = self.tree.ids.shown(real.cast_signed());
            memory.write(address, &id.cast_unsigned())?;
            Ok((result, id))
        });
        // The caller may have been killed in between, and another process may share that memory.
        replaced.inspect_err(|_| self.abandon())
    }

    /// Has a thread whose call was made alone, and would have waited, make it again in a moment.
    pub(super) fn try_again_soon(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        call.with_result(sys::RESTART_OR_INTERRUPT).write(tid)?;
        // Take the stop, so that the tracer does not resume it.
        match sys::take_status(tid)? {
            Some((_, status)) if libc::WIFSTOPPED(status) => self.retries.hold(tid, Held::Waiting),
            Some((_, status)) => self.on_exit(tid, status),
            None => {}
        }
        Ok(())
    }
}
