//! Serves the calls that seccomp hands to the supervisor.
//!
//! Another thread can change the caller's memory at any moment. So a call is either *made here*,
//! on a copy of its arguments and a handle on its file, or *left to the kernel*, and then it is
//! safe whatever its arguments turn out to be: what was read served only to explain a refusal.

mod attributes;
mod explain;
mod memory;
mod metadata;
mod network;
mod paths;
mod procfs;
mod routine;
mod shared_memory;
mod substitutes;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use nix::errno::Errno;

use crate::call::{Call, PathArgument, TimeFormat};
use crate::network::Network;
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::{arch, sys};
pub(crate) use memory::Memory;

pub(crate) struct Broker<'a> {
    setting: &'a Setting,
    listener: Rc<OwnedFd>,
}

/// A `Caller` is the thread whose call is being served. Its id cannot pass to an outsider meanwhile, because
/// only this same supervisor thread can release it.
struct Caller<'a, 'wire> {
    tid: i32,
    setting: &'a Setting,
    /// This says whether a thread is in the tree. Its id is then as safe as the caller's.
    is_in_tree: &'a dyn Fn(i32) -> bool,
    reporter: &'a mut Reporter<'wire>,
}

enum BrokerReply {
    Done,
    LeaveToKernel,
    Descriptor { file: OwnedFd, close_on_exec: bool },
}

type Outcome = Result<BrokerReply, Errno>;

impl<'a> Broker<'a> {
    pub fn new(setting: &'a Setting, listener: Rc<OwnedFd>) -> Self {
        // Older kernels are only slower.
        let _ = sys::prefer_synchronous_wake_ups(listener.as_fd());
        Self { setting, listener }
    }

    pub fn serve_one(
        &self,
        is_in_tree: &dyn Fn(i32) -> bool,
        network: &mut Network<'_>,
        reporter: &mut Reporter<'_>,
    ) {
        // Receiving and answering fail when a signal has withdrawn the call.
        let Ok(notice) = sys::receive_call(self.as_fd()) else {
            return;
        };
        let mut caller = Caller {
            tid: notice.pid.cast_signed(),
            setting: self.setting,
            is_in_tree,
            reporter,
        };
        let outcome = arch::decode(notice.data.nr, notice.data.args)
            .ok_or(Errno::ENOSYS)
            .and_then(|call| self.serve(notice.id, &mut caller, network, call));
        let _ = self.answer(notice.id, outcome);
    }

    fn serve(
        &self,
        id: u64,
        caller: &mut Caller<'_, '_>,
        network: &mut Network<'_>,
        call: Call,
    ) -> Outcome {
        match call {
            Call::Open { path, flags } => caller.open(path, flags),
            Call::Execute(path) => caller.execute(path),
            Call::Write(path) => caller.write(path),
            Call::Create(path) => caller.create(path),
            Call::Remove(path) => caller.remove(path),
            Call::Link(from, to) => caller.link(from, to),
            Call::Rename(from, to) => caller.rename(from, to),
            Call::Access(path) => caller.access(path),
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
            Call::NewSession => Ok(BrokerReply::LeaveToKernel),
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

impl AsFd for Broker<'_> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

impl Caller<'_, '_> {
    fn memory(&self) -> Memory {
        Memory(self.tid)
    }
}
