//! Times on the command line, as milliseconds since 1970.

use std::time::{SystemTime, UNIX_EPOCH};

use trapeze_common::clock::milliseconds;

/// Parses a moment, given either as a date or time in UTC or as how long ago it was.
pub fn parse_since(text: &str) -> Result<i64, &'static str> {
    let text = text.trim();
    let ago = humantime::parse_duration(text).ok();
    let ago = ago.map(|ago| SystemTime::now().checked_sub(ago).unwrap_or(UNIX_EPOCH));
    let moment = |text: &str| humantime::parse_rfc3339_weak(text).ok();
    let time = ago
        .or_else(|| moment(text))
        .or_else(|| moment(&format!("{text}T00:00:00")));
    let since = time.map(|time| time.duration_since(UNIX_EPOCH).unwrap_or_default());
    since.map(milliseconds).ok_or(
        "expected how long ago, such as 30m or 2h, or a time in UTC, such as 2030-01-31T09:00:00Z",
    )
}
