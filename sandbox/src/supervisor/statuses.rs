//! Processes outside the running tree: the template, its next copy, and leftovers.

use std::ffi::c_int;
use std::{fs, io};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::sys;

/// A `SetAside` holds the wait statuses of processes outside the running tree. Waiting for any child yields
/// these too, so they are kept here for whoever wants them.
#[derive(Default)]
pub struct SetAside(Vec<(i32, c_int)>);

impl SetAside {
    pub fn push(&mut self, pid: i32, status: c_int) {
        self.0.push((pid, status));
    }

    /// Waits for the next status of `pid`, and returns it.
    pub fn wait_for(&mut self, pid: i32) -> nix::Result<c_int> {
        match self.0.iter().position(|&(other, _)| other == pid) {
            Some(index) => Ok(self.0.remove(index).1),
            None => sys::wait_for_status(pid),
        }
    }

    /// Kills and waits for every process but `spared`. Call it after a tree has been reaped.
    ///
    /// A leftover was born as its tree died. It has never run, but it holds that tree's memory and
    /// files. Like every orphan, it is the supervisor's child.
    pub fn sweep_all_but(&mut self, spared: &[i32]) -> io::Result<()> {
        let children = fs::read_to_string("/proc/thread-self/children")?;
        let children = children.split_whitespace().flat_map(str::parse);
        children
            .filter(|pid| !spared.contains(pid))
            .for_each(kill_and_wait);
        self.0.retain(|(pid, _)| spared.contains(pid));
        Ok(())
    }

    /// Kills and waits for every process. As none is spared, it needs no list of children from the kernel.
    pub fn sweep(&mut self) -> nix::Result<()> {
        for (pid, _) in self.0.drain(..) {
            kill_and_wait(pid);
        }
        loop {
            match sys::wait_for_any_status() {
                Ok((pid, _)) => kill_and_wait(pid),
                Err(Errno::ECHILD) => return Ok(()),
                Err(errno) => return Err(errno),
            }
        }
    }
}

/// Kills a stopped process that has one thread, and waits until it is gone.
pub fn kill_and_wait(pid: i32) {
    // Once its exit has been seen, the id may be somebody else's.
    if sys::peek_status(pid).is_ok() && kill(Pid::from_raw(pid), Signal::SIGKILL).is_ok() {
        while sys::wait_for_status(pid).is_ok_and(|status| libc::WIFSTOPPED(status)) {}
    }
}
