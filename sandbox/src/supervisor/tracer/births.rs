//! Gives a new thread its virtual id in the places where the kernel would write the real one.
//!
//! Another thread could read those at once. So the flags that ask for them are taken out of `clone`, and ride in
//! the upper half of its first argument, which the kernel ignores and the child inherits.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Then, answer};
use crate::arch::Registers;
use crate::broker::Memory;
use crate::{End, sys};

const TELL_PARENT: u64 = libc::CLONE_PARENT_SETTID as u64;
const TELL_CHILD: u64 = libc::CLONE_CHILD_SETTID as u64;
const HIDDEN_BY: u32 = 32;

/// A `Request` holds what a call that makes a thread has asked for.
struct Request {
    flags: u64,
    parent_at: u64,
    child_at: u64,
}

impl Request {
    /// Reads it from the registers of the creator or of the child.
    fn of(registers: &Registers) -> Self {
        let [flags, _, parent_at, child_at, ..] = registers.arguments();
        let flags = match registers.call() {
            Some(Sysno::clone) => u64::from(flags as u32) | flags >> HIDDEN_BY,
            Some(Sysno::vfork) => (libc::CLONE_VM | libc::CLONE_VFORK) as u64,
            _ => 0,
        };
        Self {
            flags,
            parent_at,
            child_at,
        }
    }

    fn shares_memory(&self) -> bool {
        self.flags & libc::CLONE_VM as u64 != 0
    }

    /// Writes the id if `flag` asks for it. Like the kernel, this ignores a bad address.
    fn tell(&self, flag: u64, memory: Memory, id: i32) {
        let address = if flag == TELL_PARENT {
            self.parent_at
        } else {
            self.child_at
        };
        if self.flags & flag != 0 {
            let _ = memory.write(address, &id.cast_unsigned());
        }
    }
}

/// Tells a child that has not run yet its id, and returns the registers with which it is to run.
pub fn christen(tid: i32, registers: Registers, id: i32) -> Registers {
    let request = Request::of(&registers);
    request.tell(TELL_CHILD, Memory(tid), id);
    match registers.call() {
        Some(Sysno::clone) => registers.with_argument(0, request.flags),
        _ => registers,
    }
}

impl Tracer<'_> {
    pub(super) fn begin_birth(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let mut changed = call;
        if call.call() == Some(Sysno::clone) {
            let flags = u64::from(call.arguments()[0] as u32);
            // The kernel refuses these two together, as both write to one place.
            if flags & TELL_PARENT != 0 && flags & libc::CLONE_PIDFD as u64 != 0 {
                return answer(tid, call, Err(Errno::EINVAL));
            }
            let hidden = flags & (TELL_PARENT | TELL_CHILD);
            changed = call.with_argument(0, flags & !hidden | hidden << HIDDEN_BY);
        }
        self.proceed(tid, call, changed, Then::ReturnId)
    }

    /// Answers the stop in which `tid` reports that it has created a thread or process.
    pub(super) fn on_creation(&mut self, tid: i32, created: i32, event: i32) -> nix::Result<()> {
        if self.tree.is_closed {
            self.tree
                .offer_template(created, event == libc::PTRACE_EVENT_FORK);
            return Ok(());
        }
        self.tree.add(created);
        let ids = &mut self.tree.ids;
        // A child that was killed at birth has not been seen.
        let id = ids
            .virtual_id(created)
            .unwrap_or_else(|| ids.assign(created));
        let request = Request::of(&Registers::read(tid)?);
        // In shared memory the id is written once, before either side runs. The child may clear it soon after.
        let is_first = self.tree.report_unborn(created);
        if is_first || !request.shares_memory() {
            request.tell(TELL_PARENT, Memory(tid), id);
        }
        if event != libc::PTRACE_EVENT_CLONE {
            self.network.note_child();
        }
        if event == libc::PTRACE_EVENT_VFORK {
            if request.shares_memory() {
                self.tree.mark_borrower(created, tid);
            }
            self.pending
                .entry(tid)
                .and_modify(|it| it.then = Then::ReturnAfterVfork);
        }
        if self.tree.exceeds(self.setting.limits.tasks) {
            self.tree.kill(End::TaskLimit);
        }
        sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)
    }

    /// Answers a new thread's first stop. `is_reported` says whether its creator's has come already.
    pub(super) fn on_birth(&mut self, tid: i32, is_reported: bool) -> nix::Result<()> {
        let (registers, id) = (Registers::read(tid)?, self.tree.ids.shown(tid));
        let request = Request::of(&registers);
        if request.shares_memory() && !is_reported {
            request.tell(TELL_PARENT, Memory(tid), id);
        }
        christen(tid, registers, id).write(tid)
    }
}
