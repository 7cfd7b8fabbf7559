//! A traced process that is moved from one stop to the next, and never left to run.

use nix::errno::Errno;
use nix::sys::ptrace::getevent;
use nix::unistd::Pid;

use crate::arch::Registers;
use crate::supervisor::statuses::{SetAside, kill_and_wait};
use crate::sys;

/// A `Parked` owns a stopped, traced process, and kills it when dropped.
pub struct Parked(i32);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// The process has not yet run its first instruction.
    Born,
    /// The process is entering or leaving a system call.
    AtCall,
    /// The process is held by seccomp at the start of a call.
    Filtered,
    Forked(i32),
}

impl Parked {
    pub fn at_birth(pid: i32, aside: &mut SetAside) -> nix::Result<Self> {
        let process = Self(pid);
        process.expect(Stop::Born, aside).map(|()| process)
    }

    pub fn pid(&self) -> i32 {
        self.0
    }

    pub fn registers(&self) -> nix::Result<Registers> {
        Registers::read(self.0)
    }

    pub fn step(&self, expected: Stop, aside: &mut SetAside) -> nix::Result<()> {
        sys::ptrace(libc::PTRACE_SYSCALL, self.0, 0)?;
        self.expect(expected, aside)
    }

    /// Starts a call that the action's own code may not make, so that seccomp asks the supervisor.
    pub fn begin_call(&self, call: Registers, aside: &mut SetAside) -> nix::Result<()> {
        call.write(self.0)?;
        self.step(Stop::AtCall, aside)?;
        self.step(Stop::Filtered, aside)
    }

    /// Lets that call run, and returns its result.
    pub fn finish_call(&self, aside: &mut SetAside) -> nix::Result<i64> {
        self.step(Stop::AtCall, aside)?;
        Ok(self.registers()?.result())
    }

    pub fn expect(&self, expected: Stop, aside: &mut SetAside) -> nix::Result<()> {
        let stop = self.next_stop(aside)?;
        (stop == expected).then_some(()).ok_or(Errno::EPROTO)
    }

    /// Waits for the process's next stop. A signal is an error, because its handler would be the
    /// action's code.
    pub fn next_stop(&self, aside: &mut SetAside) -> nix::Result<Stop> {
        const CALL: i32 = libc::SIGTRAP | 0x80;
        let status = aside.wait_for(self.0)?;
        if !libc::WIFSTOPPED(status) {
            return Err(Errno::ESRCH);
        }
        match (libc::WSTOPSIG(status), status >> 16) {
            (CALL, 0) => Ok(Stop::AtCall),
            (libc::SIGTRAP, libc::PTRACE_EVENT_STOP) => Ok(Stop::Born),
            (libc::SIGTRAP, libc::PTRACE_EVENT_SECCOMP) => Ok(Stop::Filtered),
            (libc::SIGTRAP, libc::PTRACE_EVENT_FORK) => {
                getevent(Pid::from_raw(self.0)).map(|pid| Stop::Forked(pid as i32))
            }
            _ => Err(Errno::EPROTO),
        }
    }

    /// Lets the process run with these registers, and returns its id. Killing it is then up to its tree.
    pub fn release(self, registers: Registers) -> nix::Result<i32> {
        registers.write(self.0)?;
        sys::ptrace(libc::PTRACE_CONT, self.0, 0)?;
        Ok(std::mem::ManuallyDrop::new(self).0)
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        kill_and_wait(self.0);
    }
}
