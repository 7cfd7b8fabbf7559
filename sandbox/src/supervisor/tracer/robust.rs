//! Releases the robust futexes of a thread that exits. The kernel cannot, as they hold its virtual id.

use syscalls::Sysno;

use super::Tracer;
use super::answer::resume;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::rules::Question;

/// The kernel follows a list this far too.
const MAX_ENTRIES: usize = 2048;
const HAS_WAITERS: u32 = 0x8000_0000;
const OWNER_DIED: u32 = 0x4000_0000;
const OWNER: u32 = 0x3fff_ffff;

impl Tracer<'_> {
    pub(super) fn begin_exit(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let mut leaving = vec![tid];
        if call.call() == Some(Sysno::exit_group) {
            leaving.extend(self.tree.siblings(tid));
        }
        let memory = Memory(tid);
        let held = |tracer: &Self| {
            Vec::from_iter(leaving.iter().flat_map(|&it| tracer.held_by(it, memory)))
        };
        if !held(self).is_empty() {
            // Being stopped also makes each waiter look at its futex again.
            self.stop_all_but(tid, Question::Exit)?;
            for (address, word) in held(self) {
                let _ = memory.write(address, &(word & HAS_WAITERS | OWNER_DIED));
            }
        }
        resume(tid)?;
        let is_first = self.tree.ids.threads.get(&tid) == Some(&tid);
        if is_first && leaving.len() == 1 && !self.tree.siblings(tid).is_empty() {
            self.wake_joiners_of_first(tid);
        }
        Ok(())
    }

    /// Returns the address and the value of each futex in a thread's list that it holds.
    fn held_by(&self, tid: i32, memory: Memory) -> Vec<(u64, u32)> {
        let Some(&head) = self.state.robust_lists.get(&tid) else {
            return Vec::new();
        };
        let Ok([first, offset, being_changed]) = memory.read::<[i64; 3]>(head) else {
            return Vec::new();
        };
        // The lowest bit of a link is a flag.
        let entry = |link: u64| Some(link & !1).filter(|&it| it != head && it != 0);
        let next = |&at: &u64| entry(memory.read(at).ok()?);
        let listed = std::iter::successors(entry(first.cast_unsigned()), next).take(MAX_ENTRIES);
        let id = self.tree.ids.shown(tid).cast_unsigned();
        let futex = |entry: u64| {
            let address = entry.wrapping_add_signed(offset);
            Some((address, memory.read(address).ok()?)).filter(|(_, word)| word & OWNER == id)
        };
        let entries = listed.chain(entry(being_changed.cast_unsigned()));
        entries.filter_map(futex).collect()
    }
}
