//! Does for a thread that exits what it has asked the kernel to do. The kernel would compare its robust futexes
//! with its real id, and would answer `set_tid_address` with that id.

use super::{BrokerReply, Caller, Outcome};

/// The kernel follows a list this far too.
const MAX_ENTRIES: usize = 2048;
const HAS_WAITERS: u32 = 0x8000_0000;
const OWNER_DIED: u32 = 0x4000_0000;
const OWNER: u32 = 0x3fff_ffff;

/// A `Will` holds the addresses that a thread has given for its exit. Either may be 0.
#[derive(Default, Clone, Copy)]
pub(super) struct Will {
    pub robust_list: u64,
    pub cleared_word: u64,
}

impl Caller<'_, '_> {
    pub(super) fn will(&mut self) -> &mut Will {
        self.state.wills.entry(self.tid).or_default()
    }

    /// Serves `exit`, or `exit_group` for the `whole_process`. Like the kernel, it ignores a bad address. The
    /// tracer then wakes whoever waits for these words.
    pub(super) fn exit(&mut self, whole_process: bool) -> Outcome {
        let (threads, memory) = (&self.ids.threads, self.memory());
        let leaves = |tid: &i32| {
            *tid == self.tid || whole_process && threads.get(tid) == threads.get(&self.tid)
        };
        for (&tid, will) in self.state.wills.iter().filter(|(tid, _)| leaves(tid)) {
            for address in self.held_by(tid, will.robust_list) {
                // A waiter may be setting its bit at this moment, and the bit does no harm without one.
                let _ = memory.write(address, &(HAS_WAITERS | OWNER_DIED));
            }
        }
        let word = self.will().cleared_word;
        if word != 0 && !whole_process {
            let _ = memory.write(word, &0_u32);
        }
        Ok(BrokerReply::LeaveToKernel)
    }

    /// Returns the address of each futex in a thread's list that it holds.
    fn held_by(&self, tid: i32, head: u64) -> Vec<u64> {
        let memory = self.memory();
        let Ok([first, offset, being_changed]) = memory.read::<[i64; 3]>(head) else {
            return Vec::new();
        };
        // The lowest bit of a link is a flag.
        let entry = |link: u64| Some(link & !1).filter(|&it| it != head && it != 0);
        let next = |&at: &u64| entry(memory.read(at).ok()?);
        let listed = std::iter::successors(entry(first.cast_unsigned()), next).take(MAX_ENTRIES);
        let id = self.ids.shown(tid).cast_unsigned();
        let entries = listed.chain(entry(being_changed.cast_unsigned()));
        let futexes = entries.map(|entry| entry.wrapping_add_signed(offset));
        let is_held = |&address: &u64| {
            memory
                .read(address)
                .is_ok_and(|word: u32| word & OWNER == id)
        };
        futexes.filter(is_held).collect()
    }
}
