//! Processes outside the running tree: the template, its next copy, paused trees, and leftovers.

use std::ffi::c_int;
use std::thread::{sleep, yield_now};
use std::time::{Duration, Instant};
use std::{fs, io};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::sys;
use crate::thread_status::is_zombie;

const CHILDREN: &str = "/proc/thread-self/children";
/// A wait for a thread only gives way this many times before it sleeps, as even a short sleep takes longer than
/// most such waits.
const YIELDS: u32 = 32;

/// A `SetAside` holds the wait statuses of processes outside the running tree. Waiting for any child yields
/// these too, so they are kept here for whoever wants them.
#[derive(Default)]
pub struct SetAside {
    statuses: Vec<(i32, c_int)>,
    /// These threads were killed while they were stopped, and have not been seen to exit.
    dying: Vec<i32>,
}

impl SetAside {
    /// Says whether the kernel lists a process's children, which [`sweep_all_but`](Self::sweep_all_but) needs.
    pub fn can_spare() -> bool {
        fs::metadata(CHILDREN).is_ok()
    }

    pub fn push(&mut self, pid: i32, status: c_int) {
        if !self.dying.contains(&pid) {
            self.statuses.push((pid, status));
        } else if !libc::WIFSTOPPED(status) {
            self.dying.retain(|&tid| tid != pid);
        }
    }

    pub fn has(&self, pid: i32) -> bool {
        self.statuses.iter().any(|&(other, _)| other == pid)
    }

    /// Kills threads that are all stopped, so that none runs again, and does not wait until they are gone.
    /// Each process's first thread must come after its others.
    pub fn kill_stopped(&mut self, threads: Vec<i32>) {
        for tid in threads {
            let is_exit = |it: &(i32, c_int)| it.0 == tid && !libc::WIFSTOPPED(it.1);
            // Once its exit has been seen, the id may be somebody else's.
            if !self.statuses.iter().any(is_exit) {
                let _ = kill(Pid::from_raw(tid), Signal::SIGKILL);
                self.dying.push(tid);
            }
            self.forget(tid);
        }
    }

    pub fn forget(&mut self, tid: i32) {
        self.statuses.retain(|it| it.0 != tid);
    }

    /// Waits until the threads that [`kill_stopped`](Self::kill_stopped) has killed are gone, and says
    /// whether there were any.
    pub fn await_dying(&mut self) -> bool {
        let were_any = !self.dying.is_empty();
        self.dying.drain(..).for_each(wait_for_exit);
        were_any
    }

    /// Waits for the next status of `pid`, and returns it.
    pub fn wait_for(&mut self, pid: i32) -> nix::Result<c_int> {
        match self.statuses.iter().position(|&(other, _)| other == pid) {
            Some(index) => Ok(self.statuses.remove(index).1),
            None => sys::wait_for_status(pid),
        }
    }

    /// Kills and waits for every process but `spared`. Call it after a tree has been reaped.
    ///
    /// A leftover was born as its tree died. It has never run, but it holds that tree's memory and
    /// files. Like every orphan, it is the supervisor's child.
    pub fn sweep_all_but(&mut self, spared: &[i32]) -> io::Result<()> {
        self.await_dying();
        let children = fs::read_to_string(CHILDREN)?;
        let children = children.split_whitespace().flat_map(str::parse);
        children
            .filter(|pid| !spared.contains(pid))
            .for_each(kill_and_wait);
        self.statuses.retain(|(pid, _)| spared.contains(pid));
        Ok(())
    }

    /// Kills and waits for every process. As none is spared, it needs no list of children from the kernel.
    pub fn sweep(&mut self) -> nix::Result<()> {
        self.await_dying();
        for (pid, _) in self.statuses.drain(..) {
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
        wait_for_exit(pid);
    }
}

fn wait_for_exit(tid: i32) {
    while sys::wait_for_status(tid).is_ok_and(|status| libc::WIFSTOPPED(status)) {}
}

/// Waits for `tid` to stop or die, and says whether it did by `deadline`.
pub fn comes_to_rest(tid: i32, deadline: Instant) -> bool {
    happens_by(deadline, |attempt| is_at_rest(tid, attempt))
}

/// Says whether `tid` has stopped or died. Only some attempts take the trouble to look for a process's first
/// thread, which has no status until the others have exited too.
pub fn is_at_rest(tid: i32, attempt: u32) -> bool {
    sys::peek_status(tid) != Ok(None)
        || attempt.is_multiple_of(8) && attempt > YIELDS && is_zombie(tid)
}

/// Asks until something has happened, and says whether it did by `deadline`. The attempts are counted from 1.
pub fn happens_by(deadline: Instant, mut has_happened: impl FnMut(u32) -> bool) -> bool {
    for attempt in 1_u32.. {
        if has_happened(attempt) {
            return true;
        }
        if Instant::now() > deadline {
            break;
        }
        match attempt {
            ..=YIELDS => yield_now(),
            _ => sleep(Duration::from_micros(10)),
        }
    }
    false
}
