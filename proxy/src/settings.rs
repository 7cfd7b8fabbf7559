//! What the operator chooses. None of it comes from a request (G7).

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use trapeze_policy::{Openings, Policy};
use trapeze_sandbox::ContainerMemory;

use crate::log::LogDestination;
use crate::size::Size;
use trapeze_monitor::State;

/// A longer time limit is cut to this, so that adding it to the clock cannot overflow.
const LONGEST_TIME_LIMIT: Duration = Duration::from_secs(365 * 24 * 3600);

/// `Settings` holds all that a runtime is started with.
#[derive(Debug)]
pub struct Settings {
    pub policy: Arc<Policy>,
    pub policy_file: Option<PathBuf>,
    /// The flags open these. `policy` has them already, and an application without a policy gets them too.
    pub openings: Openings,
    pub state: State,
    pub limits: Limits,
    /// Actions may read these paths, besides their code and the system's programs.
    pub readable: Vec<PathBuf>,
    /// Actions get these further variables from this process's environment.
    pub passed_variables: Vec<String>,
    /// This names the Node binary, if it is not the one on `PATH`.
    pub node: Option<PathBuf>,
    /// This names the Python binary, if it is not the system's.
    pub python: Option<PathBuf>,
    /// This says whether the log gets each request's parameters, for `trapeze dev` to make samples of.
    pub logs_samples: bool,
    /// This says whether an action's processes may be copies of a template.
    pub forks: bool,
    /// This action runs when the host gives no code.
    pub built_in_action: Option<PathBuf>,
    pub log: LogDestination,
    /// This makes a command whose program calls [`trapeze_sandbox::supervise`].
    pub supervisor: fn() -> Command,
}

/// `Limits` bounds what one activation may use.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// A request that names no deadline may take this long.
    pub time: Duration,
    pub memory: Size,
    /// An activation may have this many processes and threads together.
    pub processes: usize,
    pub scratch: Size,
    pub log: Size,
    pub result: Size,
}

impl Limits {
    /// Gives the deadline that a request names, or else the end of the time limit from now.
    pub(crate) fn deadline(&self, named: Option<Instant>) -> Instant {
        named.unwrap_or_else(|| Instant::now() + self.time_limit())
    }

    pub(crate) fn time_limit(&self) -> Duration {
        self.time.min(LONGEST_TIME_LIMIT)
    }

    /// Gives the container's limit less room for the proxy, or 512 MB if there is no such limit.
    pub fn default_memory() -> Size {
        ContainerMemory::find().map_or(Size::megabytes(512), |container| {
            Self::memory_within(Size(container.limit_bytes))
        })
    }

    /// Gives what an activation gets of a container's memory.
    pub fn memory_within(Size(limit): Size) -> Size {
        let headroom = Size::megabytes(48).0.max(limit / 8).min(limit / 2);
        Size(limit - headroom)
    }
}
