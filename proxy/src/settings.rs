//! What the operator chooses. None of it comes from a request (G7).

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use trapeze_policy::Policy;
use trapeze_sandbox::{ContainerMemory, Guarded, Unguarded};

use crate::{Destination, Size, State};

#[derive(Debug)]
pub struct Settings {
    pub policy: Arc<Policy>,
    pub policy_file: Option<PathBuf>,
    pub state: State,
    pub limits: Limits,
    /// What actions may read besides their code and the system's programs.
    pub readable: Vec<PathBuf>,
    /// Names of further variables that actions get from this process's environment.
    pub passed_variables: Vec<String>,
    /// The Node binary, if not the one on `PATH`.
    pub node: Option<PathBuf>,
    /// Whether a Node action's processes may be copies of a template.
    pub forks: bool,
    /// The action to run when `/init` brings no code.
    pub built_in_action: Option<PathBuf>,
    pub log: Destination,
    /// Makes a command whose program calls [`trapeze_sandbox::supervise`].
    pub supervisor: fn() -> Command,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// For a request that names no deadline.
    pub time: Duration,
    pub memory: Size,
    /// Processes and threads together.
    pub processes: usize,
    pub scratch: Size,
    pub log: Size,
    pub result: Size,
}

impl Settings {
    /// Whether activations may raise their labels on this machine (G10). The first call may change
    /// this process's `oom_score_adj`, which only root can do once its memory is hidden.
    pub fn memory_guard() -> Result<&'static Guarded, &'static Unguarded> {
        crate::site::memory_guard()
    }
}

impl Limits {
    /// The container's limit less room for the proxy, else 512 MB.
    pub fn default_memory() -> Size {
        ContainerMemory::find().map_or(Size::megabytes(512), |container| {
            Self::memory_within(Size(container.limit_bytes))
        })
    }

    /// What an activation gets of a container's memory.
    pub fn memory_within(Size(limit): Size) -> Size {
        let headroom = Size::megabytes(48).0.max(limit / 8).min(limit / 2);
        Size(limit - headroom)
    }
}
