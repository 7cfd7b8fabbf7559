//! What `/proc` says of a thread.

use std::fs;

/// Returns the process that thread `tid` belongs to.
pub(crate) fn process_of(tid: i32) -> Option<i32> {
    status_field(tid, "Tgid:")?.parse().ok()
}

pub(crate) fn is_zombie(tid: i32) -> bool {
    status_field(tid, "State:").is_some_and(|state| state.starts_with('Z'))
}

/// Reads a thread's `status` file, replacing invalid UTF-8: a thread chooses its name, which may be
/// any bytes.
pub(crate) fn lossy_status(tid: i32) -> std::io::Result<String> {
    fs::read(format!("/proc/{tid}/status")).map(|bytes| String::from_utf8_lossy(&bytes).into())
}

fn status_field(tid: i32, name: &str) -> Option<String> {
    let status = lossy_status(tid).ok()?;
    status
        .lines()
        .find_map(|line| Some(line.strip_prefix(name)?.trim().to_owned()))
}
