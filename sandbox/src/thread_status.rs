//! What `/proc` says of a thread.

use std::fs;

/// Returns the process that thread `tid` belongs to.
pub(crate) fn process_of(tid: i32) -> Option<i32> {
    status_field(tid, "Tgid:")?.parse().ok()
}

pub(crate) fn umask_of(tid: i32) -> Option<u32> {
    u32::from_str_radix(&status_field(tid, "Umask:")?, 8).ok()
}

/// Returns the offset and the flags of one of a thread's descriptors.
pub(crate) fn offset_and_flags(tid: i32, descriptor: i32) -> Option<(u64, i32)> {
    let text = fs::read_to_string(format!("/proc/{tid}/fdinfo/{descriptor}")).ok()?;
    let flags = i32::from_str_radix(field(&text, "flags:")?, 8).ok()?;
    Some((field(&text, "pos:")?.parse().ok()?, flags))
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
    field(&lossy_status(tid).ok()?, name).map(Into::into)
}

fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut lines = text.lines();
    lines.find_map(|line| Some(line.strip_prefix(name)?.trim()))
}
