//! What `/proc` says of a thread.

use crate::kernel_file;

/// Returns the process that thread `tid` belongs to.
pub(crate) fn process_of(tid: i32) -> Option<i32> {
    status_field(tid, "Tgid:")?.parse().ok()
}

pub(crate) fn umask_of(tid: i32) -> Option<u32> {
    u32::from_str_radix(&status_field(tid, "Umask:")?, 8).ok()
}

/// Returns the offset and the flags of one of a thread's descriptors.
pub(crate) fn offset_and_flags(tid: i32, descriptor: i32) -> Option<(u64, i32)> {
    let text = kernel_file::text(format!("/proc/{tid}/fdinfo/{descriptor}")).ok()?;
    let flags = i32::from_str_radix(field(&text, "flags:")?, 8).ok()?;
    Some((field(&text, "pos:")?.parse().ok()?, flags))
}

/// Returns the fields of the `stat` file in a folder of `/proc` that follow the name. The first is the state.
pub(crate) fn stat_fields(folder: &str) -> Option<Vec<String>> {
    let stat = kernel_file::text(format!("{folder}/stat")).ok()?;
    let after_name = stat.rsplit(')').next()?;
    Some(after_name.split_whitespace().map(Into::into).collect())
}

/// Says whether a thread waits in the kernel, and has not been killed. One that dies may write to its memory.
pub(crate) fn is_asleep(tid: i32) -> bool {
    const EXITING_OR_KILLED: u64 = 0x404;
    const KILL_IS_PENDING: u64 = 1 << (libc::SIGKILL - 1);
    let Some(fields) = stat_fields(&format!("/proc/{tid}/task/{tid}")) else {
        return false;
    };
    let lacks = |at: usize, bits: u64| {
        let number = fields.get(at).and_then(|it| it.parse::<u64>().ok());
        number.is_some_and(|it| it & bits == 0)
    };
    fields
        .first()
        .is_some_and(|state| ["S", "D", "t"].contains(&state.as_str()))
        && lacks(6, EXITING_OR_KILLED)
        && lacks(28, KILL_IS_PENDING)
}

pub(crate) fn is_zombie(tid: i32) -> bool {
    status_field(tid, "State:").is_some_and(|state| state.starts_with('Z'))
}

/// Reads a thread's `status` file, replacing invalid UTF-8.
pub(crate) fn lossy_status(tid: i32) -> std::io::Result<String> {
    kernel_file::text(format!("/proc/{tid}/status"))
}

/// Adds up lines such as `RssAnon:  12 kB`, in bytes.
pub(crate) fn sum_fields(text: &str, names: &[&str]) -> Option<u64> {
    text.lines()
        .filter_map(|line| names.iter().find_map(|name| line.strip_prefix(name)))
        .filter_map(|value| value.trim().strip_suffix(" kB")?.parse::<u64>().ok())
        .map(|kibibytes| kibibytes * 1024)
        .reduce(|sum, bytes| sum + bytes)
}

fn status_field(tid: i32, name: &str) -> Option<String> {
    field(&lossy_status(tid).ok()?, name).map(Into::into)
}

pub(crate) fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut lines = text.lines();
    lines.find_map(|line| Some(line.strip_prefix(name)?.trim()))
}
