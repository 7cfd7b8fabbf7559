//! The refusals that are left out of the log. Runtimes and libraries try these things by themselves and do
//! without them, so such a line would never explain a failure.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// These paths hold a machine's optional settings, describe the machine, or lead to its services.
const OF_THE_MACHINE: &[&str] = &[
    "/dev/log",
    "/dev/tty",
    "/etc/chromium",
    "/etc/gitattributes",
    "/etc/gitconfig",
    "/etc/ld.so.preload",
    "/etc/machine-id",
    "/etc/profile",
    "/etc/selinux",
    "/etc/wgetrc",
    "/run/dbus",
    "/run/nscd",
    "/run/systemd",
    "/sys",
    "/var/lib/dbus",
    "/var/run/dbus",
    "/var/run/nscd",
];

/// Java and fontconfig keep caches of fonts under these folders. The first is the home of the user `nobody`.
const CACHES: [&str; 2] = ["/nonexistent", "/var/cache/fontconfig"];

/// Says whether a refusal about this path is routine.
pub(super) fn is_routine(path: &Path) -> bool {
    let mut folders = OF_THE_MACHINE.iter().chain(&CACHES);
    folders.any(|it| path.starts_with(it))
        || path == Path::new("/dev/shm")
        // OpenSSL looks for its settings wherever it was installed.
        || path.ends_with("openssl.cnf")
        || path.iter().any(|part| is_a_cache(part.as_bytes()))
        || path.strip_prefix("/proc").is_ok_and(is_routine_in_proc)
}

/// Says whether a name is that of a cache which Python or fontconfig keeps beside what it reads.
fn is_a_cache(name: &[u8]) -> bool {
    name == b"__pycache__" || name.starts_with(b".uuid")
}

/// Only a look at a numbered process is worth a line. Java reads `stat` for each child, which may have exited,
/// and Chromium resets its own memory statistics.
fn is_routine_in_proc(rest: &Path) -> bool {
    let first = rest.iter().next().unwrap_or_default();
    let names_a_process = first.as_bytes().first().is_some_and(u8::is_ascii_digit);
    !names_a_process || rest.ends_with("stat") || rest.ends_with("clear_refs")
}
