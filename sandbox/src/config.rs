use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// What every process tree of one sandbox may reach. Paths are absolute.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Config {
    /// Files and folders that may be read and executed.
    pub readable: Vec<PathBuf>,
    /// The only writable folder. **Everything in it is deleted** after each tree.
    pub scratch: PathBuf,
    pub private_root: Option<PrivateRoot>,
    /// Loopback ports that lead to the caller. No socket is bound to them.
    pub ports: Vec<u16>,
    /// Further addresses and ports that lead to the caller. `None` stands for any.
    pub diverted: Vec<(Option<IpAddr>, Option<u16>)>,
    pub limits: Limits,
    /// Otherwise a read that is opened as gcc opens a header goes straight to Landlock.
    pub watches_includes: bool,
}

/// A file system, process table and network that hold nothing but what the sandbox may use.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PrivateRoot {
    /// An empty folder to build the root on.
    pub mount_point: PathBuf,
    /// Where the scratch directory appears.
    pub scratch_at: PathBuf,
    /// Further readable folders, each with the path at which it appears.
    pub relocated: Vec<(PathBuf, PathBuf)>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub memory_bytes: u64,
    /// Processes and threads together.
    pub tasks: usize,
    pub scratch_bytes: u64,
}

/// The memory controller of the container that this process runs in.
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
        fs::read_to_string(Path::new(self.folder).join(file)).ok()
    }

    fn number(&self, file: &str) -> Option<u64> {
        self.read(file)?.trim().parse().ok()
    }
}

impl ContainerMemory {
    /// `None` outside a container, and in one without a memory limit.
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

    /// How many of the container's processes the kernel has killed for want of memory.
    pub(crate) fn kills(self) -> Option<u64> {
        let events = self.layout.read(self.layout.events)?;
        let count = events
            .lines()
            .find_map(|line| line.strip_prefix("oom_kill "));
        count?.parse().ok()
    }

    /// Bytes that can still be allocated, once the kernel has dropped its page cache.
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

/// The system's programs and libraries, and the public parts of `/etc` that they read.
pub fn system_paths() -> Vec<PathBuf> {
    const PATHS: &[&str] = &[
        "/bin",
        "/lib",
        "/lib32",
        "/lib64",
        "/sbin",
        "/usr",
        "/etc/alternatives",
        "/etc/fonts",
        "/etc/gai.conf",
        "/etc/group",
        "/etc/host.conf",
        "/etc/hosts",
        "/etc/ld.so.cache",
        "/etc/ld.so.conf",
        "/etc/ld.so.conf.d",
        "/etc/locale.alias",
        "/etc/localtime",
        "/etc/magic",
        "/etc/mime.types",
        "/etc/nsswitch.conf",
        "/etc/os-release",
        "/etc/passwd",
        "/etc/perl",
        "/etc/pki/ca-trust/extracted",
        "/etc/pki/tls/certs",
        "/etc/protocols",
        "/etc/services",
        "/etc/ssl/certs",
        "/etc/ssl/openssl.cnf",
        "/etc/timezone",
    ];
    const VERSIONED_IN_ETC: [&str; 2] = ["python3", "ImageMagick-"];

    let versioned = fs::read_dir("/etc")
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| {
            let name = entry.file_name();
            let name = name.to_string_lossy();
            VERSIONED_IN_ETC.iter().any(|stem| name.starts_with(stem))
        })
        .map(|entry| entry.path());
    PATHS
        .iter()
        .map(PathBuf::from)
        .chain(versioned)
        .filter(|path| path.exists())
        .collect()
}
