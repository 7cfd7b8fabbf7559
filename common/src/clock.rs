//! The time, in the forms in which it is stored, and a timeout that allows for pauses.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::{Instant, sleep_until};

pub fn since_1970() -> Duration {
    let now = SystemTime::now();
    now.duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// Returns the time in milliseconds since 1970, as the database keeps times.
pub fn now() -> i64 {
    milliseconds(since_1970())
}

/// Returns the time in seconds since 1970, as blobs and objects keep it.
pub fn now_in_seconds() -> i64 {
    now() / 1000
}

pub fn milliseconds(time: Duration) -> i64 {
    time.as_millis().try_into().unwrap_or(i64::MAX)
}

/// Formats a time in milliseconds since 1970 as RFC 3339.
pub fn format_time(milliseconds: i64) -> String {
    // The end of the year 9999, after which it could not be written.
    const LAST: u64 = 253_402_300_799_000;
    let since = Duration::from_millis(milliseconds.unsigned_abs().min(LAST));
    humantime::format_rfc3339_millis(UNIX_EPOCH + since).to_string()
}

/// Runs `work` until `limit`, as `timeout_at` does, but time for which the container is paused does not
/// count.
pub async fn timeout_excluding_pauses<T>(
    mut limit: Instant,
    work: impl Future<Output = T>,
) -> Option<T> {
    const STEP: Duration = Duration::from_millis(500);
    let late = async {
        while Instant::now() < limit {
            let next = limit.min(Instant::now() + STEP);
            sleep_until(next).await;
            // A timer is this late only after a pause.
            if next.elapsed() > STEP {
                limit += next.elapsed();
            }
        }
    };
    tokio::select! {
        biased;
        outcome = work => Some(outcome),
        () = late => None,
    }
}
