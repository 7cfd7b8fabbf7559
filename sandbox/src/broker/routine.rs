//! The refusals that are left out of the log. Runtimes and libraries try these things by themselves and do
//! without them, so such a line would never explain a failure.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// These paths describe the machine, or lead to its services.
const OF_THE_MACHINE: &[&str] = &[
    "/dev/log",
    "/dev/tty",
    "/etc/gitattributes",
    "/etc/gitconfig",
    "/etc/ld.so.preload",
    "/etc/machine-id",
    "/etc/selinux",
    "/run/dbus",
    "/run/nscd",
    "/run/systemd",
    "/sys",
    "/var/lib/dbus",
    "/var/run/dbus",
    "/var/run/nscd",
];

/// Says whether a refusal about this path is routine.
pub(super) fn is_routine(path: &Path) -> bool {
    let names_a_process = |rest: &Path| {
        let first = rest.as_os_str().as_bytes().first();
        first.is_some_and(u8::is_ascii_digit)
    };
    let of_the_kernel = path.strip_prefix("/proc");
    is_a_cache(path)
        || OF_THE_MACHINE.iter().any(|it| path.starts_with(it))
        || of_the_kernel.is_ok_and(|rest| !names_a_process(rest))
}

/// Says whether a path is in a cache that a program keeps for itself, outside its home.
fn is_a_cache(path: &Path) -> bool {
    let is_named_so = |part: &[u8]| {
        matches!(part, b"__pycache__" | b".uuid") || part.starts_with(b".uuid.")
    };
    path.starts_with("/var/cache") || path.iter().any(|part| is_named_so(part.as_bytes()))
}
