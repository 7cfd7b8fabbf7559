//! Answers the stops of traced threads.

mod answer;
mod births;
mod credentials;
mod futexes;
#[cfg(feature = "fuzz")]
pub(crate) mod fuzz;
mod id_calls;
mod interrupted;
mod locks;
pub(crate) mod messages;
mod path_calls;
mod signals;
pub(crate) mod socket_calls;
mod solo;
mod waits;
mod zombies;

use std::collections::HashMap;
use std::ffi::c_int;

use nix::errno::Errno;
use nix::sys::ptrace::getevent;
use nix::unistd::Pid;
use syscalls::Sysno;

use crate::arch::Registers;
use crate::broker::{Broker, Caller, State};
use crate::network::Network;
use crate::reporter::Reporter;
use crate::rules::Question;
use crate::setting::Setting;
use crate::supervisor::tree::Tree;
use crate::{End, Refusal, ids, sys};
use answer::{Pending, Then, answer, resume, resume_with};
pub(super) use births::christen;
use credentials::Credentials;
use futexes::result_of_wait;
use socket_calls::SocketCalls;
use solo::Retries;

/// A thread that was resumed with `PTRACE_SYSCALL` stops with this signal.
const AT_A_CALL: c_int = libc::SIGTRAP | 0x80;

pub struct Tracer<'a> {
    setting: &'a Setting,
    pub tree: Tree,
    state: State,
    pub retries: Retries,
    pub network: Network<'a>,
    credentials: Credentials,
    pending: HashMap<i32, Pending>,
    socket_calls: SocketCalls,
    /// This thread was alone when its latest call was served, and may still be in that call.
    loner: Option<i32>,
    /// This says whether the first process has become its command.
    pub executing: bool,
    /// This says whether the tree may leave a template. A copy may not, as it may have seen a request.
    may_freeze: bool,
}

impl<'a> Tracer<'a> {
    fn new(setting: &'a Setting, first: i32, known_as: i32) -> Self {
        Self {
            setting,
            tree: Tree::new(first, known_as),
            state: State::new(known_as),
            retries: Retries::default(),
            network: Network::new(setting),
            credentials: Credentials::default(),
            pending: HashMap::new(),
            socket_calls: SocketCalls::default(),
            loner: None,
            executing: false,
            may_freeze: true,
        }
    }

    pub fn of_new_process(setting: &'a Setting, first: i32) -> Self {
        Self::new(setting, first, ids::OF_A_NEW_PROCESS)
    }

    pub fn of_copy(setting: &'a Setting, first: i32) -> Self {
        Self {
            executing: true,
            may_freeze: false,
            ..Self::new(setting, first, ids::OF_A_COPY)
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
        self.on_exit(tid, status);
    }

    pub(super) fn on_exit(&mut self, tid: i32, status: c_int) {
        self.end_solitude(tid);
        self.forget(tid);
        self.state.forget_process(tid);
        self.tree.exited(tid, status);
    }

    fn forget(&mut self, tid: i32) {
        self.retries.forget(tid);
        self.pending.remove(&tid);
        self.socket_calls.forget(tid);
        self.state.forget(tid);
        self.wake_joiners();
    }

    /// Has the broker serve the next call that waits for it.
    pub fn serve_call(&mut self, broker: &Broker, reporter: &mut Reporter<'_>) {
        let Some(notice) = broker.receive() else {
            return;
        };
        let tid = notice.pid.cast_signed();
        let is_alone = self.is_alone(tid);
        self.loner = is_alone.then_some(tid);
        let mut caller = Caller {
            tid,
            is_alone,
            setting: self.setting,
            ids: &self.tree.ids,
            state: &mut self.state,
            reporter,
        };
        if !broker.serve_one(&notice, &mut caller, &mut self.network) {
            self.retries.expected.insert(tid);
        }
        if notice.data.nr == Sysno::exit.id() {
            self.wake_joiners_of_first(tid);
        }
    }

    pub(super) fn caller<'b, 'wire>(
        &'b mut self,
        tid: i32,
        reporter: &'b mut Reporter<'wire>,
    ) -> Caller<'b, 'wire> {
        Caller {
            tid,
            is_alone: false,
            setting: self.setting,
            ids: &self.tree.ids,
            state: &mut self.state,
            reporter,
        }
    }

    fn on_stop(
        &mut self,
        tid: i32,
        signal: c_int,
        event: c_int,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        self.end_solitude(tid);
        if self.tree.end.is_some() {
            return Ok(());
        }
        if let Some(is_reported) = self.tree.take_unborn(tid) {
            self.on_birth(tid, is_reported)?;
        }
        let message = || getevent(Pid::from_raw(tid));
        match event {
            0 if signal == AT_A_CALL => self.leave(tid),
            0 => self.deliver(tid, signal),
            libc::PTRACE_EVENT_SECCOMP => {
                self.settle(tid, Question::from_code(message()?), reporter)
            }
            libc::PTRACE_EVENT_STOP if signal == libc::SIGTRAP => self.on_interrupt(tid),
            // Stopped by job control: it stays so until SIGCONT.
            libc::PTRACE_EVENT_STOP => sys::ptrace(libc::PTRACE_LISTEN, tid, 0),
            libc::PTRACE_EVENT_EXEC => {
                let former_tid = message()? as i32;
                self.executing = true;
                self.forget(tid);
                self.forget(former_tid);
                self.tree.executed(tid, former_tid);
                resume(tid)
            }
            libc::PTRACE_EVENT_CLONE | libc::PTRACE_EVENT_FORK | libc::PTRACE_EVENT_VFORK => {
                self.on_creation(tid, message()? as i32, event)
            }
            _ => resume(tid),
        }
    }

    /// Decides on a call that seccomp has stopped.
    pub(super) fn settle(
        &mut self,
        tid: i32,
        question: Question,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let call = Registers::read(tid)?;
        let earlier = self.pending.remove(&tid).map(|pending| pending.then);
        let name = || {
            call.call()
                .map_or_else(|| call.number().to_string(), |it| it.to_string())
        };
        let mut refuse = |refusal, errno| {
            reporter.refusal(refusal);
            answer(tid, call, Err(errno))
        };
        match question {
            Question::Unlisted => refuse(Refusal::SystemCall(name()), Errno::ENOSYS),
            Question::Forbidden => refuse(Refusal::SystemCall(name()), Errno::EPERM),
            Question::Network => refuse(Refusal::Network(name()), Errno::EACCES),
            Question::HugePages => answer(tid, call, Err(Errno::EINVAL)),
            Question::Socket => self.use_socket(tid, call, reporter),
            Question::Credentials => self.ask_for_credentials(tid, call),
            Question::Lock => self.lock(tid, call, reporter),
            Question::Id => self.translate_ids(tid, call, reporter),
            Question::Clock => self.translate_clock(tid, call),
            Question::Birth => self.begin_birth(tid, call),
            Question::Child => self.begin_wait(tid, call, earlier),
            Question::Futex => self.use_shared_futex(tid, call),
            Question::Signal => self.begin_signal_wait(tid, call, earlier),
            Question::Path => self.follow_path(tid, call, reporter),
            Question::Listing => self.list_folder(tid, call, reporter),
        }
    }

    /// Resumes a thread that has stopped on its way out of a call.
    fn leave(&mut self, tid: i32) -> nix::Result<()> {
        let Some(Pending { call, then }) = self.pending.remove(&tid) else {
            return self.socket_calls.leave(tid);
        };
        let result = Registers::read(tid)?.result();
        let result = match then {
            Then::CollectChild => return self.end_wait(tid, call, result),
            Then::Sleep { wanted, mask } => {
                return self.end_sleep(tid, call, result, (wanted, mask));
            }
            Then::Write { done, has_begun } => {
                return self.on_write(tid, call, result, (done, has_begun));
            }
            Then::AddCredentials { room } => return self.add_credentials(tid, call, result, room),
            Then::ReturnId | Then::ReturnAfterVfork => self.tree.ids.shown(result as i32).into(),
            Then::AwaitFutex { is_woken } => result_of_wait(&call, result, is_woken),
            Then::ReturnValue(value) if result >= 0 => value,
            Then::NotePair if result == 0 => {
                // Another thread may have closed them already.
                let _ = self.credentials.note_pair(tid, call.arguments()[3]);
                result
            }
            _ => result,
        };
        resume_with(tid, call.with_result(result))
    }
}
