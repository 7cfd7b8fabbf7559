//! The few files under `/proc` that runtimes need. Landlock can only open all of it or none.

use std::fmt::Write as _;
use std::os::fd::OwnedFd;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{self, OFlag};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::stat::Mode;
use nix::sys::uio::pwrite;
use nix::unistd::{SysconfVar, sysconf};

use crate::thread_status::process_of;

/// A process may read these files in its own `/proc` folder. Each describes only that process.
const OWN_FILES: [&str; 7] = [
    "cmdline", "comm", "limits", "maps", "stat", "statm", "status",
];
const THREAD_FILES: [&str; 2] = ["status", "syscall"];

fn is_own_file(file: &str) -> bool {
    match file.split('/').collect::<Vec<_>>()[..] {
        ["task"] => true,
        ["task", id, name] => id.parse::<u32>().is_ok() && THREAD_FILES.contains(&name),
        _ => OWN_FILES.contains(&file),
    }
}

/// Opens one of the permitted files under `/proc` for a thread, or returns `None` for any other path.
pub(super) fn open(tid: i32, path: &Path) -> Option<nix::Result<OwnedFd>> {
    let read = |path: &str| fcntl::open(path, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty());
    match path.to_str()?.strip_prefix("/proc/")? {
        "cpuinfo" => Some(read("/proc/cpuinfo")),
        "stat" => Some(idle_processors()),
        other => {
            let (process, file) = other.split_once('/')?;
            let pid = is_own_file(file).then(|| process_of(tid))??;
            let is_own = process == "self" || process == pid.to_string();
            is_own.then(|| read(&format!("/proc/{pid}/{file}")))
        }
    }
}

/// Makes a `/proc/stat` with idle processors. Node counts processors there, but the real file also
/// counts everybody's forks.
fn idle_processors() -> nix::Result<OwnedFd> {
    const TIMES: &str = "0 0 0 0 0 0 0 0 0 0";
    let mut text = format!("cpu  {TIMES}\n");
    for number in 0..sysconf(SysconfVar::_NPROCESSORS_ONLN)?.unwrap_or(1) {
        writeln!(text, "cpu{number} {TIMES}").map_err(|_| Errno::ENOMEM)?;
    }
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let file = memfd_create("stat", flags)?;
    pwrite(&file, text.as_bytes(), 0)?;
    fcntl::fcntl(&file, fcntl::F_ADD_SEALS(fcntl::SealFlag::F_SEAL_GROW))?;
    Ok(file)
}
