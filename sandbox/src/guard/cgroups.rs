//! The memory cgroups that this process is in, as far up as it can see.

use std::fs;
use std::path::{Component, Path, PathBuf};

pub(super) const ROOT: &str = "/sys/fs/cgroup";
const GROUP: &str = "memory.oom.group";
/// Any limit from here up means none: cgroups version 1 spells "no limit" as a number near 2^63.
const UNLIMITED: u64 = 1 << 60;

/// `Cgroups` lists the folders of a process's cgroup and of those above it, with its own first.
pub(super) struct Cgroups(Vec<PathBuf>);

impl Cgroups {
    /// Finds this process's cgroups, or returns `None` if they are not mounted.
    pub fn of_this_process() -> Option<Self> {
        let memberships = match fs::read_to_string("/proc/self/cgroup") {
            // The kernel has no cgroups.
            Err(_) if Path::new("/proc/self/status").exists() => return Some(Self(Vec::new())),
            read => read.ok()?,
        };
        let path_for = |controller: &str| {
            memberships.lines().find_map(|line| {
                let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
                (controllers.split(',').any(|it| it == controller)).then_some(path)
            })
        };
        // Version 2, version 1, and version 2 beside a version 1 that has no memory controller.
        let mounts = [("", ""), ("memory", "memory"), ("unified", "")];
        mounts.into_iter().find_map(|(folder, controller)| {
            let mount = Path::new(ROOT).join(folder);
            let path = path_for(controller).filter(|_| mount.join("cgroup.procs").exists())?;
            // A container may have only its own cgroup there, whatever the path says.
            let is_below = |path: &&Path| path.components().all(|it| it != Component::ParentDir);
            let upwards = Path::new(path.trim_start_matches('/')).ancestors();
            let folders = upwards.filter(is_below).map(|path| mount.join(path));
            Some(Self(folders.filter(|folder| folder.is_dir()).collect()))
        })
    }

    /// Returns the lowest memory limit of any of the cgroups.
    pub fn limit_bytes(&self) -> Option<u64> {
        let texts = self
            .read("memory.max")
            .chain(self.read("memory.limit_in_bytes"));
        let limits = texts.filter_map(|text| text.trim().parse().ok());
        limits.filter(|limit| *limit < UNLIMITED).min()
    }

    pub fn has_no_killer(&self) -> bool {
        let mut controls = self.read("memory.oom_control");
        controls.any(|text| text.lines().any(|line| line == "oom_kill_disable 1"))
    }

    pub fn kills_as_a_group(&self) -> bool {
        self.read(GROUP).any(|flag| flag.trim() != "0")
    }

    /// Clears `memory.oom.group` in this process's own cgroup, and says whether that was enough. A
    /// cgroup further up has other programs in it, and is left alone.
    pub fn stop_killing_as_a_group(&self) -> bool {
        let own = self.0.first().map(|own| own.join(GROUP));
        own.is_some_and(|flag| flag.exists() && fs::write(flag, "0").is_ok())
            && !self.kills_as_a_group()
    }

    fn read(&self, file: &'static str) -> impl Iterator<Item = String> {
        (self.0.iter()).filter_map(move |folder| fs::read_to_string(folder.join(file)).ok())
    }
}
