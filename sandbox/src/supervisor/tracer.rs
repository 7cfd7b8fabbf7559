//! Answers the stops of traced threads.

use std::ffi::c_int;

use nix::errno::Errno;
use nix::sys::ptrace::getevent;
use nix::unistd::Pid;
use syscalls::Sysno;

use super::answer::{RESTART_ALWAYS, RESTART_OR_INTERRUPT, answer};
use super::locks::Locks;
use super::socket_calls::SocketCalls;
use super::tree::Tree;
use crate::arch::{self, Registers};
use crate::network::Network;
use crate::reporter::Reporter;
use crate::rules::Question;
use crate::setting::Setting;
use crate::{End, Refusal, sys};

/// A thread that was resumed with `PTRACE_SYSCALL` stops with this signal.
const LEAVING_A_CALL: c_int = libc::SIGTRAP | 0x80;

pub struct Tracer<'a> {
    setting: &'a Setting,
    pub tree: Tree,
    pub locks: Locks,
    pub network: Network<'a>,
    socket_calls: SocketCalls,
    /// This says whether the first process has become its command.
    pub executing: bool,
    /// This says whether the tree may leave a template. A copy may not, as it may have seen a request.
    may_freeze: bool,
}

impl<'a> Tracer<'a> {
    pub fn of_new_process(setting: &'a Setting, first: i32) -> Self {
        Self {
            setting,
            tree: Tree::new(first),
            locks: Locks::default(),
            network: Network::new(setting),
            socket_calls: SocketCalls::default(),
            executing: false,
            may_freeze: true,
        }
    }

    pub fn of_copy(setting: &'a Setting, first: i32) -> Self {
        Self {
            executing: true,
            may_freeze: false,
            ..Self::of_new_process(setting, first)
        }
    }

    /// Prepares for the tree's next new process to become a template, so no new process is allowed to run.
    pub fn await_template(&mut self) {
        if !self.may_freeze {
            self.tree.kill(End::Stopped);
        } else if self.tree.processes().len() > 1 {
            self.tree
                .kill(End::NotFrozen("keeps a child process running".into()));
        }
        self.tree.is_closed = true;
    }

    /// Says whether this status could be either side of a `fork` that makes a template.
    pub fn could_begin_template(&self, tid: i32, status: c_int) -> bool {
        self.may_freeze && (!self.tree.has_thread(tid) || status >> 16 == libc::PTRACE_EVENT_FORK)
    }

    pub fn on_status(&mut self, tid: i32, status: c_int, reporter: &mut Reporter<'_>) {
        if libc::WIFSTOPPED(status) {
            // A request fails only if the thread has been killed, which its next status will say.
            let _ = self.on_stop(tid, libc::WSTOPSIG(status), status >> 16, reporter);
            return;
        }
        self.locks.forget(tid);
        self.socket_calls.forget(tid);
        self.tree.exited(tid, status);
    }

    pub fn retry_locks(&mut self, reporter: &mut Reporter<'_>) {
        self.locks
            .retry(&mut self.tree, &self.setting.files, reporter);
    }

    fn on_stop(
        &mut self,
        tid: i32,
        signal: c_int,
        event: c_int,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        if self.tree.end.is_some() {
            return Ok(());
        }
        let message = || getevent(Pid::from_raw(tid));
        match event {
            0 if signal == LEAVING_A_CALL => return self.socket_calls.leave(tid),
            0 => return self.deliver(tid, signal),
            libc::PTRACE_EVENT_SECCOMP => {
                return self.settle(tid, Question::from_code(message()?), reporter);
            }
            // Stopped by job control: it stays so until SIGCONT.
            libc::PTRACE_EVENT_STOP if signal != libc::SIGTRAP => {
                return sys::ptrace(libc::PTRACE_LISTEN, tid, 0);
            }
            libc::PTRACE_EVENT_EXEC => {
                self.executing = true;
                self.locks.forget(tid);
                self.socket_calls.forget(tid);
                self.tree.executed(tid, message()? as i32);
            }
            libc::PTRACE_EVENT_CLONE | libc::PTRACE_EVENT_FORK | libc::PTRACE_EVENT_VFORK => {
                let created = message()? as i32;
                if self.tree.is_closed {
                    self.tree
                        .offer_template(created, event == libc::PTRACE_EVENT_FORK);
                    return Ok(());
                }
                self.tree.add(created);
                if event != libc::PTRACE_EVENT_CLONE {
                    self.network.note_child();
                }
                if event == libc::PTRACE_EVENT_VFORK && shares_memory(&Registers::read(tid)?) {
                    self.tree.mark_borrower(created, tid);
                }
                if self.tree.exceeds(self.setting.limits.tasks) {
                    self.tree.kill(End::TaskLimit);
                }
            }
            _ => {}
        }
        sys::ptrace(libc::PTRACE_CONT, tid, 0)
    }

    fn deliver(&mut self, tid: i32, signal: c_int) -> nix::Result<()> {
        if signal == libc::SIGXFSZ {
            self.tree.kill(End::ScratchLimit);
            return Ok(());
        }
        // A signal can arrive while a call waits for the broker. Programs do not expect EINTR from
        // `stat` or `mkdir`, so the call is made again.
        let registers = Registers::read(tid)?;
        let brokered = arch::decode(registers.number(), registers.arguments()).is_some();
        if brokered && registers.result() == RESTART_OR_INTERRUPT {
            registers.with_result(RESTART_ALWAYS).write(tid)?;
        }
        sys::ptrace(libc::PTRACE_CONT, tid, signal)
    }

    /// Decides on a call that seccomp has stopped. It uses the registers alone, which no other
    /// thread can change.
    fn settle(
        &mut self,
        tid: i32,
        question: Question,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let registers = Registers::read(tid)?;
        let call = Sysno::new(registers.number() as usize);
        let name = || call.map_or_else(|| registers.number().to_string(), |call| call.to_string());
        let (refusal, errno) = match question {
            Question::Unlisted => (Refusal::SystemCall(name()), Errno::ENOSYS),
            Question::Forbidden => (Refusal::SystemCall(name()), Errno::EPERM),
            Question::Network => (Refusal::Network(name()), Errno::EACCES),
            Question::HugePages => return answer(tid, registers, Err(Errno::EINVAL)),
            Question::Socket => {
                return self
                    .socket_calls
                    .enter(tid, registers, &mut self.network, reporter);
            }
            Question::Lock => {
                return self
                    .locks
                    .settle(tid, &mut self.tree, &self.setting.files, reporter);
            }
            Question::FirstArgumentIsOurs | Question::SecondArgumentIsOurs => {
                let index = usize::from(question == Question::SecondArgumentIsOurs);
                let pid = registers.arguments()[index] as i32;
                let is_group = call == Some(Sysno::kill) && pid < -1;
                if pid == 0
                    || self.tree.has_thread(pid)
                    || is_group && self.tree.has_group(pid.wrapping_neg())
                {
                    return sys::ptrace(libc::PTRACE_CONT, tid, 0);
                }
                // Racing with one's own child's exit is ordinary, and not worth a log line.
                if self
                    .tree
                    .has_exited(if is_group { pid.wrapping_neg() } else { pid })
                {
                    return answer(tid, registers, Err(Errno::ESRCH));
                }
                (Refusal::OtherProcess { call: name(), pid }, Errno::ESRCH)
            }
        };
        reporter.refusal(refusal);
        answer(tid, registers, Err(errno))
    }
}

fn shares_memory(creator: &Registers) -> bool {
    creator.number() != Sysno::clone.id() || creator.arguments()[0] as i32 & libc::CLONE_VM != 0
}
