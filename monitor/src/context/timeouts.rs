//! For how long an activation waits for a backend.

use std::fmt::Display;

use tokio::time::{Duration, Instant, timeout_at};

use super::{Context, Fault};

const LONGEST: Duration = Duration::from_secs(30);

/// A `Timeout` runs from when it is made, so several steps can share it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timeout {
    length: Duration,
    end: Instant,
}

impl Context {
    /// Returns how long to wait for a backend, so that the code has time left to hear of a failure.
    pub fn timeout(&self) -> Duration {
        self.timeout_plus(Duration::ZERO)
    }

    /// Returns the timeout for a large transfer, which may take `extra` more.
    pub(crate) fn timeout_plus(&self, extra: Duration) -> Duration {
        let deadline = self.state().deadline;
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        left.map_or(Duration::ZERO, |left| (LONGEST + extra).min(left * 3 / 4))
    }

    pub(crate) fn start_timeout(&self, extra: Duration) -> Timeout {
        let length = self.timeout_plus(extra);
        let end = Instant::now() + length;
        Timeout { length, end }
    }

    /// Waits for a backend. Its failure or silence becomes [`Fault::Unavailable`].
    pub(crate) async fn attempt<T>(
        &self,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, Fault> {
        self.attempt_within(self.start_timeout(Duration::ZERO), work)
            .await
    }

    pub(crate) async fn attempt_within<T>(
        &self,
        Timeout { length, end }: Timeout,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, Fault> {
        match timeout_at(end, work).await {
            Ok(outcome) => outcome.map_err(|error| self.unavailable(&error)),
            Err(_) => Err(self.unavailable(&format_args!(
                "a backend did not answer within {length:.1?}"
            ))),
        }
    }
}
