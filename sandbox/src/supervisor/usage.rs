//! Samples a tree's memory and scratch use. A stock container offers no cgroup or quota of our
//! own, and an address-space limit would refuse V8's unused reservations.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::time::{Duration, Instant};

use nix::sys::stat::stat;
use nix::sys::time::TimeSpec;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use super::tree::Tree;
use crate::setting::Setting;
use crate::thread_status::{lossy_status, sum_fields};
use crate::{End, kernel_file, scratch};

/// Memory is assumed to grow no faster than this. The next sample comes before the tree could reach its limit
/// at this rate.
const FASTEST_GROWTH_BYTES_PER_MICROSECOND: u64 = 4096;
const SHORTEST_GAP: Duration = Duration::from_millis(1);
const LONGEST_MEMORY_GAP: Duration = Duration::from_millis(100);
const SCRATCH_GAP: Duration = Duration::from_millis(50);
/// A sample is taken up to this early along with the other kind, which saves waking up for it.
const EARLINESS: Duration = Duration::from_millis(15);

/// This much memory must stay free in the container. With less than this left, it is about to be killed.
const CONTAINER_RESERVE_BYTES: u64 = 12 << 20;

pub struct Usage {
    next_memory: Instant,
    next_scratch: Instant,
    /// This holds what [`processor_times`] gave just before the scratch files were last measured.
    times_at_scratch: Option<BTreeMap<i32, TimeSpec>>,
}

impl Usage {
    pub fn new(setting: &Setting) -> Self {
        let now = Instant::now();
        Self {
            next_memory: now + memory_gap(setting.limits.memory_bytes / 2),
            next_scratch: now + SCRATCH_GAP,
            times_at_scratch: None,
        }
    }

    pub fn next_sample(&self) -> Instant {
        self.next_memory.min(self.next_scratch)
    }

    /// Takes the samples that are due or nearly so, and names the limit that is passed.
    pub fn check(&mut self, tree: &Tree, setting: &Setting) -> Result<(), End> {
        if Instant::now() + EARLINESS >= self.next_memory {
            let spare = spare_memory(tree, setting).ok_or(End::MemoryLimit)?;
            self.next_memory = Instant::now() + memory_gap(spare);
        }
        let started = Instant::now();
        if started + EARLINESS >= self.next_scratch {
            // A tree that has not run has written nothing. Most trees only wait for their request.
            let times = processor_times(tree);
            if times.is_none() || times != self.times_at_scratch {
                check_scratch(tree, setting)?;
            }
            self.times_at_scratch = times;
            // A large tree is measured less often, to leave time for its calls.
            self.next_scratch = Instant::now() + SCRATCH_GAP.max(started.elapsed() * 10);
        }
        Ok(())
    }
}

/// Returns the processor time that each process has used, or `None` if one of them cannot be read.
fn processor_times(tree: &Tree) -> Option<BTreeMap<i32, TimeSpec>> {
    let time_of = |pid| {
        let clock = clock_getcpuclockid(Pid::from_raw(pid)).ok()?;
        Some((pid, clock.now().ok()?))
    };
    let processes = BTreeSet::from_iter(tree.process_ids());
    processes.into_iter().map(time_of).collect()
}

fn check_scratch(tree: &Tree, setting: &Setting) -> Result<(), End> {
    let limit = setting.limits.scratch_bytes;
    let named = scratch::measure(&setting.files.scratch, limit);
    if named.saturating_add(deleted_but_open(tree)) > limit {
        return Err(End::ScratchLimit);
    }
    Ok(())
}

fn memory_gap(spare_bytes: u64) -> Duration {
    Duration::from_micros(spare_bytes / FASTEST_GROWTH_BYTES_PER_MICROSECOND)
        .clamp(SHORTEST_GAP, LONGEST_MEMORY_GAP)
}

/// Returns how much more memory the tree may use, or `None` if it has passed a limit.
fn spare_memory(tree: &Tree, setting: &Setting) -> Option<u64> {
    let limit = setting.limits.memory_bytes;
    let processes = tree.processes();
    let total = |of: fn(i32) -> Option<u64>| -> u64 {
        // An exited thread shows no memory, though its process may live on.
        let each = processes
            .iter()
            .map(|threads| threads.iter().copied().find_map(of));
        each.flatten().sum()
    };
    // The cheap figure counts a page once for each forked process that shares it.
    let spare = limit
        .checked_sub(total(resident))
        .or_else(|| limit.checked_sub(total(|tid| proportional(tid).or_else(|| resident(tid)))))?;
    // The container's figure includes what the kernel holds for the tree, such as socket buffers.
    match setting
        .container
        .and_then(|container| container.available_bytes())
    {
        Some(available) => Some(spare.min(available.checked_sub(CONTAINER_RESERVE_BYTES)?)),
        None => Some(spare),
    }
}

/// Returns the memory that a tree holds, counting a page once for each process that shares it.
pub fn resident_bytes(tree: &Tree) -> u64 {
    let of = |threads: Vec<i32>| threads.into_iter().find_map(resident);
    tree.processes().into_iter().filter_map(of).sum()
}

pub fn resident(tid: i32) -> Option<u64> {
    sum_fields(
        &lossy_status(tid).ok()?,
        &["RssAnon:", "RssShmem:", "VmPTE:", "VmSwap:"],
    )
}

/// Returns a process's memory as the kernel's out-of-memory killer counts it, in bytes.
pub fn weight(pid: i32) -> Option<u64> {
    sum_fields(&lossy_status(pid).ok()?, &["VmRSS:", "VmPTE:", "VmSwap:"])
}

pub fn proportional(tid: i32) -> Option<u64> {
    let rollup = kernel_file::text(format!("/proc/{tid}/smaps_rollup")).ok()?;
    let page_tables = sum_fields(&lossy_status(tid).ok()?, &["VmPTE:"])?;
    Some(page_tables + sum_fields(&rollup, &["Pss_Anon:", "Pss_Shmem:", "SwapPss:"])?)
}

fn deleted_but_open(tree: &Tree) -> u64 {
    let mut seen = HashSet::new();
    let listing = |tid: &i32| {
        let mut entries = fs::read_dir(format!("/proc/{tid}/fd"))
            .ok()?
            .flatten()
            .peekable();
        entries.peek().is_some().then_some(entries)
    };
    tree.processes()
        .iter()
        .filter_map(|threads| threads.iter().find_map(listing))
        .flatten()
        .filter_map(|descriptor| stat(&descriptor.path()).ok())
        .filter(|file| file.st_nlink == 0 && file.st_mode & libc::S_IFMT == libc::S_IFREG)
        .filter(|file| seen.insert(file.st_ino))
        .map(|file| scratch::charge(&file))
        .sum()
}
