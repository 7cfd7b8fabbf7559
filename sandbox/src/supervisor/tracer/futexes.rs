//! Futexes that are not private to a process.
//!
//! The kernel would match one on a page of a system library with those of other sandboxes, and a wake would count
//! their waiters. So every futex is made private, and the tracer wakes the waiters itself. It wakes all that
//! might be meant, as a futex's users must expect to be woken for nothing.

use std::time::{Duration, Instant};

use super::Tracer;
use super::answer::{Pending, Then, resume_with};
use crate::arch::Registers;
use crate::supervisor::statuses::comes_to_rest;
use crate::sys;

/// A word has the same place in its page wherever that is mapped.
const PAGE_BYTES: u64 = 4096;
const EXITS_WITHIN: Duration = Duration::from_secs(1);
/// The kernel would go on with such a wait by another call, which the tracer does not see.
const RESTART_BY_OTHER_CALL: i64 = -516;

impl Tracer<'_> {
    pub(super) fn use_shared_futex(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let [word, operation, count, _, other_word, _] = call.arguments();
        let private = call.with_argument(1, operation | libc::FUTEX_PRIVATE_FLAG as u64);
        let command = operation as i32 & libc::FUTEX_CMD_MASK;
        match command {
            libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET => {
                self.proceed(tid, call, private, Then::AwaitFutex { is_woken: false })
            }
            // This changes its second word, which must be done before a waiter looks at it.
            libc::FUTEX_WAKE_OP => {
                let result = self.call_alone(tid, private)?;
                self.wake(|address| {
                    [word, other_word]
                        .map(|it| it % PAGE_BYTES)
                        .contains(&(address % PAGE_BYTES))
                });
                resume_with(tid, call.with_result(result))
            }
            _ => {
                let woken = self.wake(|address| address % PAGE_BYTES == word % PAGE_BYTES);
                let wanted = (count as i32).max(1) as usize;
                resume_with(
                    tid,
                    call.skipped(Ok(())).with_result(woken.min(wanted) as i64),
                )
            }
        }
    }

    /// Wakes the waiters of the futexes that are released as a thread exits or executes a program.
    pub(super) fn wake_joiners(&mut self) {
        self.wake(|_| true);
    }

    /// The same, if a thread that has called `exit` is its process's first. Its exit is reported only with the others'.
    pub(super) fn wake_joiners_of_first(&mut self, tid: i32) {
        if self.tree.ids.threads.get(&tid) == Some(&tid) {
            comes_to_rest(tid, Instant::now() + EXITS_WITHIN);
            self.wake_joiners();
        }
    }

    /// Interrupts each thread that waits at a matching address, and counts them.
    fn wake(&mut self, matches: impl Fn(u64) -> bool) -> usize {
        let mut count = 0;
        for (&tid, Pending { call, then }) in &mut self.pending {
            if let Then::AwaitFutex {
                is_woken: is_woken @ false,
            } = then
                && matches(call.arguments()[0])
            {
                *is_woken = true;
                count += usize::from(sys::ptrace(libc::PTRACE_INTERRUPT, tid, 0).is_ok());
            }
        }
        count
    }
}

/// Returns the result that a wait is to have, given the kernel's.
pub fn result_of_wait(call: &Registers, result: i64, is_woken: bool) -> i64 {
    let is_relative = call.arguments()[1] as i32 & libc::FUTEX_CMD_MASK == libc::FUTEX_WAIT;
    match result {
        sys::RESTART_OR_INTERRUPT | RESTART_BY_OTHER_CALL if is_woken => 0,
        // Such a timeout would begin anew, so the caller is left to work out what remains of it.
        RESTART_BY_OTHER_CALL if is_relative => 0,
        RESTART_BY_OTHER_CALL => sys::RESTART_UNLESS_HANDLED,
        _ => result,
    }
}
