//! `wait4` and `waitid`.
//!
//! The thread first only waits until a child has news, which writes nothing to memory. Then it collects that
//! without waiting. It does so alone where the kernel writes a real id or a child's usage.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Pending, Then, answer, resume_with};
use crate::arch::Registers;
use crate::broker::Memory;
use crate::rules::Question;
use crate::sys;

/// A `siginfo_t` has the child's id at this offset.
const ID_AT: u64 = 16;
/// A `struct rusage` begins with two times. What follows them shows the page cache and the machine's load.
const TIMES_BYTES: usize = 2 * size_of::<libc::timeval>();

/// A `Wait` holds the arguments of either call, in the terms of `waitid`, with a real id.
pub(super) struct Wait {
    pub kind: libc::idtype_t,
    pub id: i32,
    options: i32,
    details_at: u64,
    usage_at: u64,
}

impl Tracer<'_> {
    /// `earlier` is what was pending for the thread, which has come back here if a child has news.
    pub(super) fn begin_wait(
        &mut self,
        tid: i32,
        call: Registers,
        earlier: Option<Then>,
    ) -> nix::Result<()> {
        let is_ready = match earlier {
            Some(Then::ChildIsReady { mask }) => sys::set_signal_mask(tid, mask).map(|()| true)?,
            _ => false,
        };
        let is_wait4 = call.call() == Some(Sysno::wait4);
        let (wait, changed, options_at) = match is_wait4 {
            true => self.read_wait4(call),
            false => self.read_waitid(call),
        };
        let may_wait = wait.options & libc::WNOHANG == 0;
        if may_wait && !is_ready {
            let options = wait.options | libc::WNOWAIT;
            let arguments = [wait.kind.into(), wait.id as u64, 0, options as u64, 0];
            return self.proceed(
                tid,
                call,
                call.calling(Sysno::waitid, arguments),
                Then::CollectChild,
            );
        }
        if wait.details_at != 0 || wait.usage_at != 0 {
            self.stop_all_but(tid, Question::Child)?;
        }
        let blank = [0; size_of::<libc::rusage>()];
        if wait.usage_at != 0 && Memory(tid).write_bytes(wait.usage_at, &blank).is_err() {
            return answer(tid, call, Err(Errno::EFAULT));
        }
        let options = changed.arguments()[options_at] | libc::WNOHANG as u64;
        let changed = changed.with_argument(options_at, options);
        let (result, has_child) = if wait.details_at == 0 {
            let result = self.call_alone(tid, changed);
            if result.is_err() && wait.usage_at != 0 {
                self.abandon();
            }
            let child = self.tree.ids.shown(result? as i32);
            (child.into(), child > 0 || !is_wait4)
        } else {
            let id_at = wait.details_at.wrapping_add(ID_AT);
            let (result, id) = self.call_alone_for_id(tid, changed, id_at)?;
            (result, id != 0)
        };
        if wait.usage_at != 0 {
            Memory(tid).write_bytes(wait.usage_at + TIMES_BYTES as u64, &blank[TIMES_BYTES..])?;
        }
        match result == 0 && may_wait && !has_child {
            // Another thread has collected the child first.
            true => resume_with(tid, call.about_to_call_again()),
            false => resume_with(tid, call.with_result(result)),
        }
    }

    /// Resumes a thread whose wait for news of a child has returned.
    pub(super) fn end_wait(&mut self, tid: i32, call: Registers, result: i64) -> nix::Result<()> {
        if result < 0 {
            return resume_with(tid, call.with_result(result));
        }
        let mask = sys::signal_mask(tid)?;
        sys::set_signal_mask(tid, u64::MAX)?;
        let then = Then::ChildIsReady { mask };
        self.pending.insert(tid, Pending { call, then });
        resume_with(tid, call.about_to_call_again())
    }

    /// Returns the call's meaning, the call with a real id, and the place of its options.
    pub(super) fn read_wait4(&self, call: Registers) -> (Wait, Registers, usize) {
        let [id, _, options, usage_at, ..] = call.arguments();
        let (kind, real, sign) = match id as i32 {
            -1 => (libc::P_ALL, 1, -1),
            id @ ..=0 => (libc::P_PGID, self.real_or_none(id.saturating_neg()), -1),
            id => (libc::P_PID, self.real_or_none(id), 1),
        };
        let wait = Wait {
            kind,
            id: real,
            options: options as i32 | libc::WEXITED,
            details_at: 0,
            usage_at,
        };
        (wait, call.with_argument(0, (sign * real) as u64), 2)
    }

    pub(super) fn read_waitid(&self, call: Registers) -> (Wait, Registers, usize) {
        let [kind, id, details_at, options, usage_at, _] = call.arguments();
        let kind = kind as libc::idtype_t;
        let id = match kind {
            libc::P_PIDFD => id as i32,
            _ => self.real_or_none(id as i32),
        };
        let wait = Wait {
            kind,
            id,
            options: options as i32,
            details_at,
            usage_at,
        };
        (wait, call.with_argument(1, id as u64), 3)
    }
}
