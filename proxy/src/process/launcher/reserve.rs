//! Keeps several processes ready for an action that is not forked, so that a burst does not wait for loading.
//!
//! The sandbox runs one process at a time. So the reserve is filled while no request comes: a loaded process
//! is paused, and another loads.

use std::collections::VecDeque;

use tokio::time::Duration;
use trapeze_sandbox::{Error, Sandbox};

use super::forking::Progress;
use super::{Launcher, Stage};
use crate::process::config::Config;
use crate::process::io::ProcessIo;

/// This many processes are paused at most, beside the one that waits for the next request.
const MOST_PAUSED: usize = 3;
/// The reserve is filled after this long without a request.
pub(super) const IDLE_TIME: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Reserve {
    /// These are in the same order as the supervisor's own queue.
    pub paused: VecDeque<ProcessIo>,
    /// This is set when the supervisor has refused to pause the current process.
    pub is_full: bool,
}

impl Launcher {
    pub(super) fn may_pause(&self) -> bool {
        // A server would have to keep a connection open for each paused process.
        let is_self_contained = |it: &ProcessIo| !it.streams.has_dialled_a_server();
        self.forking.progress == Progress::Off
            && self.stage == Stage::Loaded
            && !self.reserve.is_full
            && self.reserve.paused.len() < MOST_PAUSED
            && self.current.as_ref().is_some_and(is_self_contained)
    }

    pub(super) fn pause(&mut self) {
        self.stage = match self.supervisor.ask(Sandbox::pause) {
            Ok(()) => Stage::Pausing,
            Err(_) => Stage::Empty,
        };
    }

    /// Makes the oldest paused process the current one, and says whether there was one.
    pub(super) fn resume(&mut self) -> bool {
        self.current = self.reserve.paused.pop_front();
        let is_resuming = self.current.is_some() && self.supervisor.ask(Sandbox::resume).is_ok();
        if is_resuming {
            self.stage = Stage::Resuming;
        }
        is_resuming
    }

    /// Gives up a process that is still loading, if one that has loaded is in reserve.
    pub(super) fn prefer_the_reserve(&mut self) {
        use Stage::{Booted, Confined, Loading, Starting};
        if !self.reserve.paused.is_empty()
            && matches!(self.stage, Starting | Confined | Booted | Loading)
        {
            self.discard();
        }
    }

    /// Pauses the current process, and starts another in its place.
    pub(super) async fn add_to_reserve(&mut self, config: &Config) -> Result<(), Error> {
        self.pause();
        while self.stage == Stage::Pausing {
            self.next_event(config).await?;
        }
        match self.stage {
            Stage::Empty => self.start_new(config),
            _ => Ok(()),
        }
    }
}
