//! The state of a process's pages, as `/proc/PID/pagemap` gives it.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

pub const PAGE: u64 = 4096;
/// At most this many pages are examined, as code can reserve any amount of address space.
pub const MAX_EXAMINED: u64 = 1 << 20;

// These are bits of an entry.
pub const PRESENT: u64 = 1 << 63;
pub const OF_A_FILE: u64 = 1 << 61;
pub const EXCLUSIVE: u64 = 1 << 56;

pub struct Pagemap(File);

impl Pagemap {
    pub fn of(pid: i32) -> io::Result<Self> {
        File::open(format!("/proc/{pid}/pagemap")).map(Self)
    }

    /// Reads the entries of `count` pages, from the address `start`.
    pub fn entries(&self, start: u64, count: usize) -> io::Result<impl Iterator<Item = u64>> {
        let mut entries = vec![[0; 8]; count];
        self.0
            .read_exact_at(entries.as_flattened_mut(), start / PAGE * 8)?;
        Ok(entries.into_iter().map(u64::from_ne_bytes))
    }
}
