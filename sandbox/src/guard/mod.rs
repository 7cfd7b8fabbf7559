//! Checks that an action which exhausts its memory is the one that the kernel kills.
//!
//! Samples can come late, so the kernel's out-of-memory killer is the real limit. If an action can
//! make it take the proxy, raised code can choose whether its caller gets an answer (G10).
//!
//! The kernel kills the process with the highest score: its own memory, plus a thousandth of all
//! that may be used for each point of `oom_score_adj`. An action's processes have 1000 points. So
//! however small they are, they come before any process that is smaller than their *lead*.

mod cgroups;

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::sys::sysinfo::sysinfo;

use cgroups::Cgroups;

/// A lead is safe from this size up. It is more than an action can make the proxy or the supervisor hold.
const LEAST_LEAD_BYTES: u64 = 128 << 20;
const OWN_SCORE: &str = "/proc/self/oom_score_adj";
const HIGHEST_SCORE: i32 = 1000;
/// The kernel holds this much memory for a file of a tmpfs, beside its content.
const INODE_BYTES: u64 = 1024;

/// A `Guarded` records the finding that the kernel kills an action's processes first, and no others with
/// them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Guarded {
    cleared_group: bool,
    lowered_score_from: Option<i32>,
}

/// An `Unguarded` says why a raise cannot be allowed here. The text has the remedy, and nothing of any
/// activation.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("raised code could choose whether its caller gets an answer, because {0}")]
pub struct Unguarded(Cause);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error(
        "memory.oom.group is set, so the kernel kills the proxy with an action that runs out of \
         memory; set singleProcessOOMKill: true in the kubelet's configuration (Kubernetes 1.32 or \
         later), or OOMPolicy=continue in a systemd unit"
    )]
    Group,
    #[error(
        "the proxy's oom_score_adj is {0}, so the kernel may kill it before an action that runs out \
         of memory; start it with 0 or less, as Kubernetes does where every container of the pod has \
         equal requests and limits for both CPU and memory (OpenWhisk's \
         whisk.kubernetes.cpu-scaling), or give it CAP_SYS_RESOURCE"
    )]
    Score(i32),
    #[error(
        "the cgroup's out-of-memory killer is off, so an action that runs out of memory stalls the \
         proxy; start the container without --oom-kill-disable"
    )]
    NoKiller,
    #[error(
        "the sysctl vm.{0} keeps the kernel from choosing an action that runs out of memory; set it to 0"
    )]
    Sysctl(&'static str),
    #[error(
        "{0:?} is a tmpfs, whose files can fill the memory and outlive the action; put it on a disk, \
         or keep its size and nr_inodes (1 kB each) to a quarter of the memory limit"
    )]
    Scratch(PathBuf),
    #[error(
        "{0} cannot be read, so what the kernel kills for want of memory is unknown; mount it, \
         read-only if you like"
    )]
    Unknown(&'static str),
}

/// Checks that the kernel would kill an action before the proxy, and fixes the settings that this
/// process may change. Call it before a sandbox is made, as the supervisor inherits the result.
/// `scratch` is on the file system of the scratch directory.
pub fn memory_guard(scratch: &Path) -> Result<Guarded, Unguarded> {
    guard(scratch).map_err(Unguarded)
}

fn guard(scratch: &Path) -> Result<Guarded, Cause> {
    let cgroups = Cgroups::of_this_process().ok_or(Cause::Unknown(cgroups::ROOT))?;
    let limit = cgroups.limit_bytes();
    if cgroups.has_no_killer() {
        return Err(Cause::NoKiller);
    }
    if let Some(name) = sysctl_in_the_way(limit.is_some()) {
        return Err(Cause::Sysctl(name));
    }
    if limit.is_some_and(|limit| tmpfs_bytes(scratch) > limit / 4) {
        return Err(Cause::Scratch(scratch.into()));
    }
    let cleared_group = cgroups.kills_as_a_group();
    if cleared_group && !cgroups.stop_killing_as_a_group() {
        return Err(Cause::Group);
    }
    let score = own_score().ok_or(Cause::Unknown("/proc"))?;
    let is_too_high = lead_bytes(score, limit).is_some_and(|lead| lead < LEAST_LEAD_BYTES);
    // Without CAP_SYS_RESOURCE this cannot undo what a privileged process has set.
    if is_too_high && fs::write(OWN_SCORE, "0").is_err() {
        return Err(Cause::Score(score));
    }
    Ok(Guarded {
        cleared_group,
        lowered_score_from: is_too_high.then_some(score),
    })
}

/// Returns the size that a template must stay under, or `None` if no size is too large or raises are refused
/// anyway. A larger template could be killed before its copy, and the next activation would see the reload.
pub(crate) fn largest_template_bytes() -> Option<u64> {
    let limit = Cgroups::of_this_process()?.limit_bytes();
    lead_bytes(own_score()?, limit).filter(|lead| *lead >= LEAST_LEAD_BYTES)
}

/// Returns an action's lead over a process with this `score`, or `None` if it is all the memory there is.
fn lead_bytes(score: i32, limit: Option<u64>) -> Option<u64> {
    let machine = sysinfo().map_or(0, |machine| machine.ram_total());
    let all = limit.map_or(machine, |limit| limit.min(machine));
    let points = u64::from(HIGHEST_SCORE.abs_diff(score));
    (score > 0).then(|| all * points / u64::from(HIGHEST_SCORE.cast_unsigned()))
}

fn own_score() -> Option<i32> {
    fs::read_to_string(OWN_SCORE).ok()?.trim().parse().ok()
}

/// Names a sysctl that keeps the kernel from choosing the action, if one is set. Within a cgroup's
/// limit, the kernel heeds only a `panic_on_oom` of 2.
fn sysctl_in_the_way(has_limit: bool) -> Option<&'static str> {
    let is_in_the_way = |name: &&str| {
        let value = fs::read_to_string(format!("/proc/sys/vm/{name}")).unwrap_or_default();
        match value.trim() {
            "" | "0" => false,
            value => !has_limit || (*name, value) == ("panic_on_oom", "2"),
        }
    };
    ["panic_on_oom", "oom_kill_allocating_task"]
        .into_iter()
        .find(is_in_the_way)
}

/// Returns the most memory that files on the file system of `path` can take. No kill frees it.
fn tmpfs_bytes(path: &Path) -> u64 {
    match statfs(path) {
        Ok(found) if found.filesystem_type() != TMPFS_MAGIC => 0,
        // Zero means that there is no limit.
        Ok(found) if found.blocks() > 0 && found.files() > 0 => {
            let content = (found.blocks()).saturating_mul(found.block_size().unsigned_abs());
            content.saturating_add(found.files().saturating_mul(INODE_BYTES))
        }
        _ => u64::MAX,
    }
}

impl fmt::Display for Guarded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the kernel kills an action that runs out of memory, and not the proxy")?;
        if self.cleared_group {
            f.write_str("; Trapeze has cleared memory.oom.group")?;
        }
        if let Some(score) = self.lowered_score_from {
            write!(
                f,
                "; Trapeze has lowered its oom_score_adj from {score} to 0"
            )?;
        }
        Ok(())
    }
}
