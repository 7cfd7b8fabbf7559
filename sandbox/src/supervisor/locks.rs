//! File locks. They are real in the scratch directory. On any other file, a lock would be seen by
//! other sandboxes, so none is ever taken or examined.
//!
//! The decision rests on what a descriptor refers to, and another thread could swap that. So the
//! process's other threads stay stopped from the check until the call has returned, and a call that
//! would wait is made without waiting, again and again.

use std::collections::HashMap;
use std::fs;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use syscalls::Sysno;

use super::answer::{RESTART_OR_INTERRUPT, answer};
use super::statuses::comes_to_rest;
use super::tree::Tree;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::files::{Files, Zone};
use crate::reporter::Reporter;
use crate::{End, Refusal, sys};

const RETRY_AFTER: Duration = Duration::from_millis(2);
const SIBLINGS_STOP_WITHIN: Duration = Duration::from_millis(5);
const CALL_RETURNS_WITHIN: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Locks {
    held: HashMap<i32, Held>,
    pub next_retry: Option<Instant>,
}

/// `Held` says why a thread is kept stopped.
#[derive(Clone, Copy)]
enum Held {
    SiblingsRunning,
    LockTaken,
}

impl Locks {
    pub fn forget(&mut self, tid: i32) {
        self.held.remove(&tid);
    }

    pub fn retry(&mut self, tree: &mut Tree, files: &Files, reporter: &mut Reporter<'_>) {
        self.next_retry = None;
        for tid in self.held.keys().copied().collect::<Vec<_>>() {
            // As in the tracer, a request fails only for a thread that has been killed.
            let _ = match self.held.remove(&tid) {
                Some(Held::SiblingsRunning) => self.settle(tid, tree, files, reporter),
                // The interrupt sends it through signal delivery, which restarts the call.
                _ => sys::ptrace(libc::PTRACE_INTERRUPT, tid, 0)
                    .and_then(|()| sys::ptrace(libc::PTRACE_CONT, tid, 0)),
            };
        }
    }

    pub fn settle(
        &mut self,
        tid: i32,
        tree: &mut Tree,
        files: &Files,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let registers = Registers::read(tid)?;
        let descriptor = registers.arguments()[0] as i32;
        let file = || fs::read_link(format!("/proc/{tid}/fd/{descriptor}"));
        let is_private = || file().is_ok_and(|path| files.zone(&path) == Zone::Scratch);
        if !is_private() {
            let outcome = file().map_err(|_| Errno::EBADF).and_then(|path| {
                answer_for_shared_file(tid, &registers).inspect_err(|_| {
                    reporter.refusal(Refusal::Lock(path.to_string_lossy().into()));
                })
            });
            return answer(tid, registers, outcome);
        }
        if !(self.stop_siblings(tid, tree) && is_private()) {
            self.hold(tid, Held::SiblingsRunning);
            return Ok(());
        }
        self.lock_without_waiting(tid, registers, tree)
    }

    fn hold(&mut self, tid: i32, why: Held) {
        self.held.insert(tid, why);
        self.next_retry
            .get_or_insert_with(|| Instant::now() + RETRY_AFTER);
    }

    /// Stops the other threads of `tid`'s process, and says whether all stopped in time. Their
    /// stops are left for the tracer, which resumes them.
    fn stop_siblings(&self, tid: i32, tree: &Tree) -> bool {
        let mut running = tree.siblings(tid);
        running.retain(|sibling| !self.held.contains_key(sibling));
        running.retain(|&sibling| sys::ptrace(libc::PTRACE_INTERRUPT, sibling, 0).is_ok());
        let deadline = Instant::now() + SIBLINGS_STOP_WITHIN;
        running
            .into_iter()
            .all(|sibling| comes_to_rest(sibling, deadline))
    }

    fn lock_without_waiting(
        &mut self,
        tid: i32,
        registers: Registers,
        tree: &mut Tree,
    ) -> nix::Result<()> {
        let operation = registers.arguments()[1] as i32;
        let immediate = match operation {
            _ if registers.number() == Sysno::flock.id() => operation | libc::LOCK_NB,
            libc::F_SETLKW => libc::F_SETLK,
            libc::F_OFD_SETLKW => libc::F_OFD_SETLK,
            _ => operation,
        };
        registers
            .with_second_argument(immediate as u64)
            .write(tid)?;
        sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)?;
        if !comes_to_rest(tid, Instant::now() + CALL_RETURNS_WITHIN) {
            // The siblings cannot safely be resumed.
            tree.kill(End::Signalled("SIGKILL".into()));
        }
        // This fails if it was killed instead; the tracer then takes its status.
        let result = Registers::read(tid)?.result();
        if immediate != operation && result == -i64::from(libc::EAGAIN) {
            registers.with_result(RESTART_OR_INTERRUPT).write(tid)?;
            // Take the stop, so that the tracer does not resume it.
            if let Some((_, status)) = sys::take_status(tid)? {
                if libc::WIFSTOPPED(status) {
                    self.hold(tid, Held::LockTaken);
                } else {
                    tree.exited(tid, status);
                }
            }
            return Ok(());
        }
        registers.with_result(result).write(tid)?;
        sys::ptrace(libc::PTRACE_CONT, tid, 0)
    }
}

/// Answers a lock call on a file outside the scratch directory, without locking. Nothing in the
/// tree can write such a file, so a shared lock has nothing to exclude.
fn answer_for_shared_file(tid: i32, registers: &Registers) -> Result<(), Errno> {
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
