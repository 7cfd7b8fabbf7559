//! Times on the command line, as milliseconds since 1970.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub fn now() -> i64 {
    milliseconds(SystemTime::now())
}

fn milliseconds(time: SystemTime) -> i64 {
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    since.as_millis().try_into().unwrap_or(i64::MAX)
}

pub fn text(milliseconds: i64) -> String {
    // The end of the year 9999, after which it could not be written.
    const LAST: u64 = 253_402_300_799_000;
    let since = Duration::from_millis(milliseconds.unsigned_abs().min(LAST));
    humantime::format_rfc3339_millis(UNIX_EPOCH + since).to_string()
}

/// A moment, or how long ago it was.
pub fn parse_since(text: &str) -> Result<i64, &'static str> {
    let text = text.trim();
    let ago = humantime::parse_duration(text).ok();
    let ago = ago.map(|ago| SystemTime::now().checked_sub(ago).unwrap_or(UNIX_EPOCH));
    let moment = |text: &str| humantime::parse_rfc3339_weak(text).ok();
    let time = ago
        .or_else(|| moment(text))
        .or_else(|| moment(&format!("{text}T00:00:00")));
    time.map(milliseconds).ok_or(
        "expected how long ago, such as 30m or 2h, or a time in UTC, such as 2030-01-31T09:00:00Z",
    )
}
