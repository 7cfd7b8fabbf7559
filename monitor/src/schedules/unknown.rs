//! What a worker does with a clock or a run that its own manifest does not have.
//!
//! It cannot tell whether its manifest is the older or the newer one. So it leaves the job to other workers,
//! and removes it only when none has wanted it for a while.

use serde::{Deserialize, Serialize};
use trapeze_common::clock::now;

use crate::queue::jobs::{Job, RetryableError};
use crate::worker::Worker;

/// These times are in milliseconds.
const KEPT: i64 = 5 * 60_000;
const SHORTEST_WAIT: i64 = 100;
const LONGEST_WAIT: i64 = 5000;

/// `Unknown` says since when a job has been claimed only by workers that do not know it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Unknown(Option<i64>);

impl Unknown {
    /// Returns when the job is to be offered again, or `None` if it is to be removed.
    pub fn next_look(&mut self) -> Option<i64> {
        let now = now();
        let age = now - *self.0.get_or_insert(now);
        (age < KEPT).then(|| now + (age / 4).clamp(SHORTEST_WAIT, LONGEST_WAIT))
    }

    /// Releases the job until `due`, or without one removes it.
    pub async fn leave(
        worker: &Worker,
        job: &Job,
        due: Option<i64>,
        memo: &(impl Serialize + Sync),
    ) -> Result<(), RetryableError> {
        let lease = job.begin(worker.database()).await?;
        match due {
            Some(due) => job.release(lease, due, memo).await,
            None => job.finish(lease).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{KEPT, Unknown, now};

    #[test]
    fn a_job_is_offered_again_until_it_has_been_unknown_for_long() {
        let mut new = Unknown::default();
        assert!(new.next_look().is_some() && new.0.is_some());
        assert!(Unknown(Some(now() - KEPT / 2)).next_look().is_some());
        assert_eq!(Unknown(Some(now() - KEPT)).next_look(), None);
    }
}
