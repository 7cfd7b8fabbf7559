//! How much of the proxy a session may hold at once, and for how long it waits for a backend.

use std::fmt::Display;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Duration, Instant, timeout};

use super::{Fault, Session};

/// With the size limit on a value, this bounds the memory that code can make the proxy hold.
pub(super) const REQUESTS_AT_ONCE: usize = 3;
const LONGEST_PATIENCE: Duration = Duration::from_secs(30);

pub(crate) type Slot = Option<OwnedSemaphorePermit>;

impl Session {
    /// How long to wait for a backend, so that the code has time left to hear of a failure.
    pub(crate) fn patience(&self) -> Duration {
        self.patience_plus(Duration::ZERO)
    }

    /// For a large transfer.
    pub(crate) fn patience_plus(&self, extra: Duration) -> Duration {
        let deadline = self.state().deadline;
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        left.map_or(Duration::ZERO, |left| {
            (LONGEST_PATIENCE + extra).min(left * 3 / 4)
        })
    }

    /// A backend's failure or silence becomes [`Fault::Unavailable`].
    pub(crate) async fn attempt<T>(
        &self,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, Fault> {
        self.attempt_for_longer(Duration::ZERO, work).await
    }

    pub(crate) async fn attempt_for_longer<T>(
        &self,
        extra: Duration,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, Fault> {
        let patience = self.patience_plus(extra);
        match timeout(patience, work).await {
            Ok(outcome) => outcome.map_err(|error| self.unavailable(&error)),
            Err(_) => Err(self.unavailable(&format_args!(
                "a backend did not answer within {patience:.1?}"
            ))),
        }
    }

    pub(crate) async fn request_slot(&self) -> Slot {
        self.slots.clone().acquire_owned().await.ok()
    }

    pub(crate) async fn all_request_slots(&self) -> Slot {
        let all = self
            .slots
            .clone()
            .acquire_many_owned(REQUESTS_AT_ONCE as u32);
        all.await.ok()
    }
}
