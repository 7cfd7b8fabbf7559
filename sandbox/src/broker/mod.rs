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
mod shared_memory;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use nix::errno::Errno;

use crate::call::{Call, PathArgument, TimeFormat};
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::{arch, sys};
pub(crate) use memory::Memory;
use network::Sockets;

pub(crate) struct Broker<'a> {
    setting: &'a Setting,
    listener: Rc<OwnedFd>,
    sockets: Sockets,
}

/// A `Caller` is the thread whose call is being served. Its id cannot pass to an outsider meanwhile, because
/// only this same supervisor thread can release it.
struct Caller<'a, 'wire> {
    tid: i32,
    setting: &'a Setting,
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
        Self {
            setting,
            listener,
            sockets: Sockets::default(),
        }
    }

    pub fn serve_one(&mut self, reporter: &mut Reporter<'_>) {
        // Receiving and answering fail when a signal has withdrawn the call.
        let Ok(notice) = sys::receive_call(self.as_fd()) else {
            return;
        };
        let mut caller = Caller {
            tid: notice.pid.cast_signed(),
            setting: self.setting,
            reporter,
        };
        let outcome = arch::decode(notice.data.nr, notice.data.args)
            .ok_or(Errno::ENOSYS)
            .and_then(|call| self.serve(&mut caller, call));
        let _ = self.answer(notice.id, outcome);
    }

    fn serve(&mut self, caller: &mut Caller<'_, '_>, call: Call) -> Outcome {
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
            Call::Socket { family, flags } => self.sockets.create(family, flags),
            Call::Connect {
                socket,
                address,
                length,
            } => self.sockets.connect(caller, socket, address, length),
            Call::SocketName {
                socket,
                out,
                length,
                peer,
            } => self.sockets.name(caller, socket, out, length, peer),
        }
    }

    fn answer(&self, id: u64, outcome: Outcome) -> nix::Result<()> {
        let (val, error, flags) = match outcome {
            Ok(BrokerReply::Done) => (0, 0, 0),
            Ok(BrokerReply::LeaveToKernel) => (0, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Ok(BrokerReply::Descriptor {
                file,
                close_on_exec,
            }) => {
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
                match sys::retry(|| sys::add_descriptor(self.as_fd(), request)) {
                    Ok(number) => (number.into(), 0, 0),
                    Err(errno) => (0, -(errno as i32), 0),
                }
            }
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
