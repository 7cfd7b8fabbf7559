//! Runs actions at the times that the manifest gives.
//!
//! Each schedule has one job, its clock. At each tick the clock queues a run, which is a job too, for each of
//! the schedule's labels. A clock never looks at what has come of a run.

mod clock;
mod run;
mod unknown;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use trapeze_common::clock::now;

use crate::queue::jobs::{self, Kind};
use crate::worker::Worker;
pub use run::TIME_PARAMETER;

/// A worker makes sure this often that its schedules have their clocks.
const BETWEEN_CHECKS: Duration = Duration::from_secs(60);
const AFTER_AN_ERROR: Duration = Duration::from_secs(2);

impl Worker {
    /// Runs the application's schedules. If it has any, or an earlier manifest has left some, this never
    /// returns.
    pub async fn serve_schedules(self: &Arc<Self>) {
        if self.schedules().is_empty() && !self.may_have_old_schedules().await {
            return;
        }
        let started = now();
        let keeping_clocks = async {
            loop {
                let made = clock::ensure_all(self).await;
                if let Err(error) = &made {
                    self.announce(format_args!("the schedules must wait: {error}"));
                }
                sleep(made.map_or(AFTER_AN_ERROR, |()| BETWEEN_CHECKS)).await;
            }
        };
        tokio::join!(
            keeping_clocks,
            self.serve(Kind::Clocks, |job| clock::step(self.clone(), job, started)),
            self.serve(Kind::ScheduledRuns, |job| run::step(self.clone(), job)),
        );
    }

    async fn may_have_old_schedules(&self) -> bool {
        for kind in [Kind::Clocks, Kind::ScheduledRuns] {
            let queue = kind.queue(&self.deployment().application.name);
            if !matches!(jobs::is_empty(self.database(), &queue).await, Ok(true)) {
                return true;
            }
        }
        false
    }
}
