//! The statuses of processes outside the running tree: the template, its next copy, and leftovers.

use std::ffi::c_int;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::sys;

/// Waiting for any child also yields these, so they are kept here for whoever wants them.
#[derive(Default)]
pub struct SetAside(Vec<(i32, c_int)>);

impl SetAside {
    pub fn push(&mut self, pid: i32, status: c_int) {
        self.0.push((pid, status));
    }

    /// The next status of `pid`, once it has one.
    pub fn wait_for(&mut self, pid: i32) -> nix::Result<c_int> {
        match self.0.iter().position(|&(other, _)| other == pid) {
            Some(index) => Ok(self.0.remove(index).1),
            None => sys::wait_for_status(pid),
        }
    }

    /// Kills what nobody has asked for, except `spared`. Such a process was born as its tree died,
    /// and has never run.
    pub fn discard(&mut self, spared: Option<i32>) {
        let mut statuses = std::mem::take(&mut self.0);
        while let Some((pid, status)) = statuses.pop() {
            if Some(pid) == spared {
                self.0.insert(0, (pid, status));
            } else if !libc::WIFSTOPPED(status) {
                // Its id is free again, so an earlier stop no longer stands for it.
                statuses.retain(|&(other, _)| other != pid);
            } else {
                // A stopped tracee keeps its id, so this cannot miss.
                let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
            }
        }
    }
}
