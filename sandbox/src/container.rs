//! Reads the container's memory limit and use from its cgroup.

use std::path::Path;

use crate::kernel_file;

/// A `ContainerMemory` reads the memory controller of the container that this process runs in.
#[derive(Debug, Clone, Copy)]
pub struct ContainerMemory {
    pub limit_bytes: u64,
    layout: &'static CgroupLayout,
}

#[derive(Debug)]
struct CgroupLayout {
    folder: &'static str,
    limit: &'static str,
    usage: &'static str,
    events: &'static str,
    page_cache: [&'static str; 2],
}

const CGROUP_LAYOUTS: [CgroupLayout; 2] = [
    CgroupLayout {
        folder: "/sys/fs/cgroup",
        limit: "memory.max",
        usage: "memory.current",
        events: "memory.events",
        page_cache: ["active_file", "inactive_file"],
    },
    CgroupLayout {
        folder: "/sys/fs/cgroup/memory",
        limit: "memory.limit_in_bytes",
        usage: "memory.usage_in_bytes",
        events: "memory.oom_control",
        page_cache: ["total_active_file", "total_inactive_file"],
    },
];

impl CgroupLayout {
    fn read(&self, file: &str) -> Option<String> {
        kernel_file::text(Path::new(self.folder).join(file)).ok()
    }

    fn number(&self, file: &str) -> Option<u64> {
        self.read(file)?.trim().parse().ok()
    }
}

impl ContainerMemory {
    /// Finds the memory controller. Returns `None` outside a container, and in one without a memory limit.
    pub fn find() -> Option<Self> {
        // Version 1 spells "no limit" as a number near 2^63.
        const UNLIMITED: u64 = 1 << 60;
        CGROUP_LAYOUTS.iter().find_map(|layout| {
            let limit_bytes = layout.number(layout.limit)?;
            (limit_bytes < UNLIMITED).then_some(Self {
                limit_bytes,
                layout,
            })
        })
    }

    /// Counts the container's processes that the kernel has killed for want of memory.
    pub(crate) fn kills(self) -> Option<u64> {
        let events = self.layout.read(self.layout.events)?;
        let count = events
            .lines()
            .find_map(|line| line.strip_prefix("oom_kill "));
        count?.parse().ok()
    }

    /// Returns how many bytes can still be allocated, once the kernel has dropped its page cache.
    pub(crate) fn available_bytes(&self) -> Option<u64> {
        let used = self.layout.number(self.layout.usage)?;
        let statistics = self.layout.read("memory.stat")?;
        let cached: u64 = statistics
            .lines()
            .filter_map(|line| line.split_once(' '))
            .filter(|(name, _)| self.layout.page_cache.contains(name))
            .filter_map(|(_, bytes)| bytes.parse::<u64>().ok())
            .sum();
        Some(self.limit_bytes.saturating_sub(used.saturating_sub(cached)))
    }
}
