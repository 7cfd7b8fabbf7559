//! Turns the invoker's deadline into the time at which the runtime gives up on a request.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::Instant;

use crate::language::Variables;

/// The answer gets this long to reach the invoker, which would otherwise remove the container.
const LARGEST_MARGIN: Duration = Duration::from_millis(250);
/// A deadline further from now than this is a placeholder, such as the "123" of OpenWhisk's tests.
const PLAUSIBLE: Duration = Duration::from_secs(365 * 24 * 3600);

/// Gives a time shortly before `__OW_DEADLINE`, which is in milliseconds since 1970.
pub(super) fn of(variables: &Variables) -> Option<Instant> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
    let given = Duration::from_millis(variables.get("__OW_DEADLINE")?.parse().ok()?);
    let left = (given.abs_diff(now) < PLAUSIBLE).then(|| given.saturating_sub(now))?;
    Some(Instant::now() + left - LARGEST_MARGIN.min(left / 5))
}
