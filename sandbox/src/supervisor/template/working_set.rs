//! The pages that a template's copies are likely to use, mapped into each copy before it runs.
//!
//! A page fault costs several microseconds in a virtual machine, and a short activation takes hundreds. So
//! each copy is made to copy those pages onto themselves, which changes nothing.

use std::collections::BTreeSet;
use std::{fs, io};

use super::mapping::Mapping;
use super::pagemap::{EXCLUSIVE, MAX_EXAMINED, OF_A_FILE, PAGE, PRESENT, Pagemap};
use crate::broker::Memory;

/// One fault in a file's mapping maps an aligned block of this size.
const FAULT_AROUND: u64 = 16 * PAGE;
/// One call takes at most this many `iovec`s.
const PER_CALL: usize = 1024;
/// The written pages form at most this many runs, so that the lists fit on the stack.
const MAX_RUNS: usize = 4 * PER_CALL;
/// The written pages may take this share of the memory limit, as two copies have them at once.
const SHARE_OF_MEMORY: u64 = 4;
/// A function may use this much below the stack pointer.
const RED_ZONE: u64 = 128;
const IOVEC: u64 = size_of::<libc::iovec>() as u64;

#[derive(Default)]
pub struct WorkingSet {
    written: BTreeSet<u64>,
    /// This has one page of each block of a read-only file.
    read: BTreeSet<u64>,
}

/// A `Touch` holds the addresses and lengths of the two lists of one `process_vm_writev`.
pub type Touch = [u64; 4];

impl WorkingSet {
    /// Adds the pages of `template` that its `copy` has used.
    pub fn add(&mut self, template: i32, copy: i32, memory_bytes: u64) -> io::Result<()> {
        let most = (memory_bytes / SHARE_OF_MEMORY / PAGE) as usize;
        let listing = fs::read(format!("/proc/{template}/maps"))?;
        let (pagemap, mut left) = (Pagemap::of(copy)?, MAX_EXAMINED);
        for mapping in Mapping::parse_all(&listing).unwrap_or_default() {
            let count = (mapping.range.end - mapping.range.start) / PAGE;
            if !(mapping.is_writable || mapping.is_file && mapping.is_readable) || count > left {
                continue;
            }
            left -= count;
            let entries = pagemap.entries(mapping.range.start, count as usize)?;
            let pages = mapping.range.clone().step_by(PAGE as usize);
            for (page, entry) in pages.zip(entries) {
                let has = entry & (PRESENT | OF_A_FILE | EXCLUSIVE);
                if mapping.is_writable {
                    if has == PRESENT | EXCLUSIVE && self.written.len() < most {
                        self.written.insert(page);
                    }
                } else if has | EXCLUSIVE == PRESENT | OF_A_FILE | EXCLUSIVE {
                    let block = mapping.range.start.max(page & !(FAULT_AROUND - 1));
                    self.read
                        .extend((self.read.len() < PER_CALL).then_some(block));
                }
            }
        }
        Ok(())
    }

    /// Writes the lists of pages to the unused part of the template's stack, where every later copy finds
    /// them. Returns the calls that a copy is to make.
    pub fn install(&self, template: i32, stack: u64) -> nix::Result<Vec<Touch>> {
        let pages = Vec::from_iter(&self.written);
        let runs = pages.chunk_by(|page, next| **page + PAGE == **next);
        let runs = runs.map(|run| [*run[0], (run.len() as u64 - 1) * PAGE + 1]);
        let runs = Vec::from_iter(runs.take(MAX_RUNS));
        let (written, read) = (runs.len() as u64, self.read.len() as u64);
        // What is read goes to a spare place above the lists.
        let spare = stack.wrapping_sub(RED_ZONE + read) & !(IOVEC - 1);
        let start = spare.wrapping_sub((written + read + 1) * IOVEC);
        let entry = |index: u64| start.wrapping_add(index * IOVEC);
        let bytes = self.read.iter().map(|&page| [page, 1]);
        let lists = runs
            .into_iter()
            .chain(bytes)
            .chain([[spare, read]])
            .flatten();
        Memory(template).write_bytes(start, &Vec::from_iter(lists.flat_map(u64::to_ne_bytes)))?;

        let writes = (0..written).step_by(PER_CALL).map(|first| {
            let count = (written - first).min(PER_CALL as u64);
            [entry(first), count, entry(first), count]
        });
        let reads = [entry(written), read, entry(written + read), 1];
        Ok(writes.chain([reads]).collect())
    }
}
