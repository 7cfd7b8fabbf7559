use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::Instant;

/// Time for the answer to reach the invoker, which would otherwise remove the container.
const LARGEST_MARGIN: Duration = Duration::from_millis(250);
/// A deadline further from now than this is a placeholder, such as the "123" of OpenWhisk's tests.
const PLAUSIBLE: Duration = Duration::from_secs(365 * 24 * 3600);

/// When to give up on a request.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    /// From the invoker's deadline, in milliseconds since 1970.
    pub fn before(invokers: Option<&String>) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).ok();
        let given = invokers.and_then(|text| text.parse().ok().map(Duration::from_millis));
        let left = given
            .zip(now)
            .filter(|(given, now)| given.abs_diff(*now) < PLAUSIBLE)
            .map(|(given, now)| given.saturating_sub(now));
        Self(left.map(|left| Instant::now() + left - LARGEST_MARGIN.min(left / 5)))
    }

    pub fn or_after(self, limit: Duration) -> Instant {
        self.0
            .unwrap_or_else(|| Instant::now() + limit.min(PLAUSIBLE))
    }
}
