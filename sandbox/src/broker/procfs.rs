//! The few files under `/proc` that runtimes need. Landlock can only open all of it or none.

use std::fmt::Write as _;
use std::fs;
use std::os::fd::OwnedFd;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{self, OFlag};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::stat::Mode;
use nix::sys::uio::pwrite;
use nix::unistd::{SysconfVar, sysconf};

use super::Caller;
use crate::thread_status::process_of;

/// The tree may read these files in the `/proc` folder of each of its processes. Each describes only that
/// process.
const OWN_FILES: [&str; 9] = [
    "cmdline", "comm", "fd", "limits", "maps", "stat", "statm", "status", "task",
];
const THREAD_FILES: [&str; 2] = ["status", "syscall"];

/// An empty file of this name stands for `/proc` itself, so nothing can be listed or opened through it.
const STAND_IN: &str = "proc";

fn is_own_file(file: &str) -> bool {
    match file.split('/').collect::<Vec<_>>()[..] {
        ["task", id, name] => id.parse::<u32>().is_ok() && THREAD_FILES.contains(&name),
        _ => OWN_FILES.contains(&file),
    }
}

impl Caller<'_, '_> {
    /// Opens one of the permitted files under `/proc`, or returns `None` for any other path.
    pub(super) fn open_in_proc(&self, path: &Path, flags: i32) -> Option<nix::Result<OwnedFd>> {
        let read =
            |path: &str| fcntl::open(path, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty());
        match path.to_str()?.strip_prefix("/proc")? {
            // Chromium holds the folder, to find `self` in it. `opendir` has the other flag, and is refused.
            "" | "/" if flags & (libc::O_DIRECTORY | libc::O_NONBLOCK) == libc::O_DIRECTORY => {
                Some(sealed_file(STAND_IN, ""))
            }
            "/cpuinfo" => Some(read("/proc/cpuinfo")),
            "/stat" => Some(idle_processors()),
            _ => self.own_proc_path(path).map(|path| read(&path)),
        }
    }

    /// Returns the supervisor's path for a permitted file of one of the tree's processes.
    pub(super) fn own_proc_path(&self, path: &Path) -> Option<String> {
        let (process, file) = path.to_str()?.strip_prefix("/proc/")?.split_once('/')?;
        let file = Some(file.trim_end_matches('/')).filter(|file| is_own_file(file))?;
        let pid = match process {
            "self" => process_of(self.tid)?,
            number => number.parse().ok().filter(|&pid| (self.is_in_tree)(pid))?,
        };
        Some(format!("/proc/{pid}/{file}"))
    }

    /// Says whether one of the caller's descriptors stands for `/proc`.
    pub(super) fn stands_for_proc(&self, descriptor: i32) -> bool {
        let link = fs::read_link(format!("/proc/{}/fd/{descriptor}", self.tid));
        link.is_ok_and(|link| link == Path::new(&format!("/memfd:{STAND_IN} (deleted)")))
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
    sealed_file("stat", &text)
}

fn sealed_file(name: &str, text: &str) -> nix::Result<OwnedFd> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let file = memfd_create(name, flags)?;
    pwrite(&file, text.as_bytes(), 0)?;
    fcntl::fcntl(&file, fcntl::F_ADD_SEALS(fcntl::SealFlag::F_SEAL_GROW))?;
    Ok(file)
}
