//! The configuration of a sandbox: its files, addresses and limits.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// A `Config` says what every process tree of one sandbox may reach. Paths are absolute.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Config {
    /// These files and folders may be read and executed.
    pub readable: Vec<PathBuf>,
    /// Only this folder is writable. **Everything in it is deleted** after each tree.
    pub scratch: PathBuf,
    pub private_root: Option<PrivateRoot>,
    /// These loopback ports lead to the caller. No socket is bound to them.
    pub ports: Vec<u16>,
    /// These further addresses and ports also lead to the caller. `None` stands for any.
    pub diverted: Vec<(Option<IpAddr>, Option<u16>)>,
    pub name_server: NameServer,
    /// A tree that opens a path with one of these endings reads the file beside it instead, which must be
    /// readable. An absolute path matches only itself.
    pub substitutes: Vec<(PathBuf, PathBuf)>,
    pub limits: Limits,
    /// This says whether the supervisor also reports the refusal of a file that is opened as gcc opens a
    /// header.
    pub watches_includes: bool,
}

/// A `NameServer` gives the one address at which UDP leads to the caller.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct NameServer {
    pub address: SocketAddr,
    /// The caller gets each such socket as a connection to this peer, on which one read is one datagram.
    pub reported_as: SocketAddr,
}

/// A `PrivateRoot` describes a file system, process table and network that hold nothing but what the sandbox
/// may use.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PrivateRoot {
    /// The root is built on this empty folder.
    pub mount_point: PathBuf,
    /// The scratch directory appears at this path inside the sandbox.
    pub scratch_at: PathBuf,
    /// These further folders are readable. Each comes with the path at which it appears.
    pub relocated: Vec<(PathBuf, PathBuf)>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub memory_bytes: u64,
    /// A tree may have this many processes and threads, counted together.
    pub tasks: usize,
    pub scratch_bytes: u64,
}
