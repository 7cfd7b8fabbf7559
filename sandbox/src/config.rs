//! The configuration of a sandbox: its files, addresses and limits.

use std::net::IpAddr;
use std::path::PathBuf;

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
    /// Whether the supervisor also watches reads that are opened as gcc opens a header. If not,
    /// they go straight to Landlock.
    pub watches_includes: bool,
}

/// A file system, process table and network that hold nothing but what the sandbox may use.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PrivateRoot {
    /// An empty folder to build the root on.
    pub mount_point: PathBuf,
    /// The path at which the scratch directory appears inside the sandbox.
    pub scratch_at: PathBuf,
    /// Further readable folders, each with the path at which it appears.
    pub relocated: Vec<(PathBuf, PathBuf)>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub memory_bytes: u64,
    /// The most processes and threads, counted together.
    pub tasks: usize,
    pub scratch_bytes: u64,
}
