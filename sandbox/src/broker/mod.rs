//! Serves the calls that seccomp hands to the supervisor.
//!
//! Another thread can change the caller's memory at any moment. So a call is *made here*, on a copy of its
//! arguments and a handle on its file. It is *left to the kernel* only if it is safe whatever its arguments
//! turn out to be, or if there is no thread that could change them.

mod attributes;
mod exits;
mod explain;
mod fifos;
#[cfg(feature = "fuzz")]
pub(crate) mod fuzz;
mod inodes;
mod kernel_paths;
mod listing;
mod memory;
mod metadata;
mod names;
mod network;
mod open;
mod paths;
mod process;
mod procfs;
mod routine;
mod stand_ins;
mod walk;

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use nix::errno::Errno;

use crate::call::{Call, PathArgument, TimeFormat};
use crate::ids::Ids;
use crate::network::Network;
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::{arch, sys};
use exits::Will;
use fifos::Opening;
use inodes::Inodes;
use listing::Listing;
pub(crate) use memory::Memory;
use procfs::resident::Peaks;

pub(crate) struct Broker {
    listener: Rc<OwnedFd>,
}

/// A `State` holds what the broker remembers of one tree.
pub(crate) struct State {
    inodes: Inodes,
    /// This is the folder that was being read last.
    listing: Option<Listing>,
    /// These paths, outside the scratch directory, are known to be no links. Compilers ask that thousands of times.
    plain_paths: HashSet<OsString>,
    /// Each of these threads waits to open a FIFO.
    openings: HashMap<i32, Opening>,
    wills: HashMap<i32, Will>,
    peaks: Peaks,
}

/// A `Caller` is the thread whose call is being served. Its id cannot pass to an outsider meanwhile, because
/// only this same supervisor thread can release it. The same holds for the other threads in `ids`.
pub(crate) struct Caller<'a, 'wire> {
    pub tid: i32,
    /// This says whether no other thread can run before the call is over. Its arguments then stay as they are.
    pub is_alone: bool,
    pub setting: &'a Setting,
    pub ids: &'a Ids,
    pub state: &'a mut State,
    pub reporter: &'a mut Reporter<'wire>,
}

enum BrokerReply {
    Done,
    Value(i64),
    LeaveToKernel,
    Descriptor {
        file: OwnedFd,
        close_on_exec: bool,
    },
    /// The call would wait, so the caller is to make it again in a moment.
    NotYet,
}

type Outcome = Result<BrokerReply, Errno>;

impl State {
    /// Makes the state of a tree whose first process has this virtual id. A copy numbers its files apart from
    /// those that its template has seen.
    pub fn new(first_id: i32) -> Self {
        Self {
            inodes: Inodes::counting_from(u64::from(first_id.cast_unsigned()) << 10),
            listing: None,
            plain_paths: HashSet::new(),
            openings: HashMap::new(),
            wills: HashMap::new(),
            peaks: Peaks::default(),
        }
    }

    /// Says whether a thread's latest call was an `open` that has to wait.
    pub fn is_opening(&self, tid: i32) -> bool {
        self.openings.contains_key(&tid)
    }

    /// Forgets a thread that has exited or executed a program.
    pub fn forget(&mut self, tid: i32) {
        self.openings.remove(&tid);
        self.wills.remove(&tid);
    }

    /// Forgets what lasts until a process exits.
    pub fn forget_process(&mut self, pid: i32) {
        self.peaks.forget(pid);
    }
}

impl Broker {
    pub fn new(listener: Rc<OwnedFd>) -> Self {
        // Older kernels are only slower.
        let _ = sys::prefer_synchronous_wake_ups(listener.as_fd());
        Self { listener }
    }

    /// Takes the next call. There is none if a signal has withdrawn it.
    pub fn receive(&self) -> Option<libc::seccomp_notif> {
        sys::receive_call(self.as_fd()).ok()
    }

    /// Serves a call, and says whether it is over. If not, the caller stops, and makes it again when resumed.
    pub fn serve_one(
        &self,
        notice: &libc::seccomp_notif,
        caller: &mut Caller<'_, '_>,
        network: &mut Network<'_>,
    ) -> bool {
        let outcome = arch::decode(notice.data.nr, notice.data.args)
            .ok_or(Errno::ENOSYS)
            .and_then(|call| self.serve(notice.id, caller, network, call));
        let is_over = !matches!(outcome, Ok(BrokerReply::NotYet));
        // Both of these fail only if the caller has been killed.
        if !is_over {
            let _ = sys::ptrace(libc::PTRACE_INTERRUPT, caller.tid, 0);
        }
        let _ = self.answer(notice.id, outcome);
        is_over
    }

    fn serve(
        &self,
        id: u64,
        caller: &mut Caller<'_, '_>,
        network: &mut Network<'_>,
        call: Call,
    ) -> Outcome {
        if !matches!(call, Call::Open { .. }) {
            caller.state.openings.remove(&caller.tid);
        }
        match call {
            Call::Open { path, flags, mode } => caller.open(path, flags, mode),
            Call::Truncate { path, length } => caller.truncate(path, length),
            Call::Create(path, new) => caller.create(path, new),
            Call::Remove { path, flags } => caller.remove(path, flags),
            Call::Link(from, to) => caller.link(from, to),
            Call::Rename { from, to, flags } => caller.rename(from, to, flags),
            Call::Access { path, mode } => caller.access(path, mode),
            Call::ReadLink { path, out, room } => caller.read_link(path, out, room),
            Call::Stat { path, out } => caller.stat(path, out),
            Call::Statx { path, out } => caller.statx(path, out),
            Call::Statfs { path, out } => caller.statfs(path, out),
            Call::Sysinfo { out } => caller.sysinfo(out),
            Call::Chmod { path, mode } => caller.chmod(path, mode),
            Call::Chown { path, user, group } => caller.chown(path, user, group),
            Call::SetTimes {
                path,
                times,
                format,
            } => caller.set_times(path, times, format),
            Call::ProcessId => Ok(BrokerReply::Value(
                caller.ids.shown_process(caller.tid).into(),
            )),
            Call::ThreadId => Ok(BrokerReply::Value(caller.ids.shown(caller.tid).into())),
            Call::Usage { who, out } => caller.usage(who, out),
            Call::Capabilities {
                header,
                sets,
                is_change,
            } => caller.capabilities(header, sets, is_change),
            Call::SetRobustList(head) => {
                caller.will().robust_list = head;
                Ok(BrokerReply::Done)
            }
            Call::SetClearedWord(word) => {
                caller.will().cleared_word = word;
                Ok(BrokerReply::Value(caller.ids.shown(caller.tid).into()))
            }
            Call::Exit { whole_process } => caller.exit(whole_process),
            // The tracer has the first two, and only the supervisor makes the third in this form.
            Call::Execute(_) | Call::Enter(_) | Call::NewSession => Err(Errno::EPERM),
            Call::Socket { family, flags } => Ok(BrokerReply::Descriptor {
                file: network.create(family, flags)?,
                close_on_exec: flags & libc::SOCK_CLOEXEC != 0,
            }),
            Call::SocketPair { flags, out } => {
                let close_on_exec = flags & libc::SOCK_CLOEXEC != 0;
                let mut numbers = Vec::new();
                for end in network.create_pair(flags)? {
                    numbers.extend(self.install(id, &end, close_on_exec)?.to_ne_bytes());
                }
                caller.memory().write_bytes(out, &numbers)?;
                Ok(BrokerReply::Done)
            }
            Call::OnSocket(socket, call) => caller.use_socket(network, socket, call),
        }
    }

    /// Gives the caller a descriptor for `file`, and returns its number.
    fn install(&self, id: u64, file: &OwnedFd, close_on_exec: bool) -> nix::Result<i32> {
        let request = libc::seccomp_notif_addfd {
            id,
            // Not ADDFD_FLAG_SEND: if a pause interrupts that, the call returns descriptor 0.
            flags: 0,
            srcfd: file.as_raw_fd().cast_unsigned(),
            newfd: 0,
            newfd_flags: if close_on_exec {
                libc::O_CLOEXEC as u32
            } else {
                0
            },
        };
        sys::retry(|| sys::add_descriptor(self.as_fd(), request))
    }

    fn answer(&self, id: u64, outcome: Outcome) -> nix::Result<()> {
        let (val, error, flags) = match outcome {
            Ok(BrokerReply::Done) => (0, 0, 0),
            Ok(BrokerReply::Value(value)) => (value, 0, 0),
            Ok(BrokerReply::NotYet) => (0, sys::RESTART_OR_INTERRUPT as i32, 0),
            Ok(BrokerReply::LeaveToKernel) => (0, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Ok(BrokerReply::Descriptor {
                file,
                close_on_exec,
            }) => match self.install(id, &file, close_on_exec) {
                Ok(number) => (number.into(), 0, 0),
                Err(errno) => (0, -(errno as i32), 0),
            },
            Err(errno) => (0, -(errno as i32), 0),
        };
        let answer = libc::seccomp_notif_resp {
            id,
            val,
            error,
            flags,
        };
        sys::answer_call(self.as_fd(), answer)
    }
}

impl AsFd for Broker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

impl Caller<'_, '_> {
    fn memory(&self) -> Memory {
        Memory(self.tid)
    }
}
