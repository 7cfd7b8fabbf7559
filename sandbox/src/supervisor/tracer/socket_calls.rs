//! The calls on sockets that may wait: `accept`, and sending or receiving with an address. The thread makes
//! them itself, so the kernel does the waiting, and they are only adjusted on the way in and out.
//!
//! Nothing here confines the tree. Its sockets ignore the address of a message, and a listener's queue holds
//! only the tree's own connections. So whatever another thread changes meanwhile, each call is harmless.

use std::collections::HashMap;
use std::mem::offset_of;

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Then, answer};
use super::messages::Header;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::network::{Kind, MAX_ADDRESS_BYTES, Network, SocketId};
use crate::reporter::Reporter;
use crate::sys;

/// A listener's message is received into these bytes below the thread's stack: a `msghdr`, an `iovec`, room
/// for a descriptor and credentials, and the client's address.
const VECTOR_AT: u64 = size_of::<libc::msghdr>() as u64;
const CONTROL_AT: u64 = VECTOR_AT + size_of::<libc::iovec>() as u64;
const CONTROL_BYTES: u64 = 64;
const ADDRESS_AT: u64 = CONTROL_AT + CONTROL_BYTES;
pub const MESSAGE_BYTES: u64 = ADDRESS_AT + MAX_ADDRESS_BYTES as u64 + 1;

const NAME_LENGTH_AT: u64 = offset_of!(libc::msghdr, msg_namelen) as u64;
const CONTROL_LENGTH_AT: u64 = offset_of!(libc::msghdr, msg_controllen) as u64;

/// `SocketCalls` holds the unfinished call of each thread that has one. Unlike the tracer's other such calls,
/// an `accept` must outlast those that a signal handler makes meanwhile.
#[derive(Default)]
pub struct SocketCalls(HashMap<i32, Step>);

/// Each `Registers` here holds the thread's registers as they were when it called `accept`.
enum Step {
    /// The thread is in `recvmsg`, for the next connection in a listener's queue.
    Receiving(Registers),
    /// The thread has this descriptor, and is about to call `accept` again. A signal handler may run first.
    Received(Registers, i32),
    /// The thread is in `fcntl`, to make this descriptor non-blocking.
    Unblocking(Registers, i32),
    /// The thread is receiving a datagram, and is then to be told its source.
    Naming {
        out: u64,
        length: u64,
        room: u32,
        source: Vec<u8>,
    },
}

impl Tracer<'_> {
    /// Resumes a thread that seccomp has stopped on its way into one of these calls.
    pub(super) fn use_socket(
        &mut self,
        tid: i32,
        call: Registers,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let (name, network) = (call.call(), &mut self.network);
        if name == Some(Sysno::recvmsg)
            && let Some(then) = self.credentials.after_receiving(tid, &call)
        {
            return self.proceed(tid, call, call, then);
        }
        let step = match name {
            Some(Sysno::accept | Sysno::accept4) => {
                self.socket_calls.begin_accept(tid, call, network)
            }
            Some(Sysno::recvfrom | Sysno::recvmsg) => begin_receive(tid, &call, network),
            Some(Sysno::socketpair) => {
                network.has_own_connections = true;
                return self.proceed(tid, call, call, Then::NotePair);
            }
            _ => begin_send(tid, &call, network, reporter).map(|()| None),
        };
        match step {
            Ok(Some(step)) => {
                self.socket_calls.0.insert(tid, step);
                sys::ptrace(libc::PTRACE_SYSCALL, tid, 0)
            }
            Ok(None) if matches!(name, Some(Sysno::sendmsg | Sysno::sendmmsg)) => {
                self.send_message(tid, call)
            }
            Ok(None) => sys::ptrace(libc::PTRACE_CONT, tid, 0),
            Err(errno) => answer(tid, call, Err(errno)),
        }
    }
}

impl SocketCalls {
    pub fn forget(&mut self, tid: i32) {
        self.0.remove(&tid);
    }

    /// Resumes a thread that has stopped on its way out.
    pub fn leave(&mut self, tid: i32) -> nix::Result<()> {
        let result = Registers::read(tid)?.result();
        match self.0.remove(&tid) {
            // If a signal has interrupted the wait, the kernel restarts `accept` or fails it, as usual.
            Some(Step::Receiving(call)) if result < 0 => call.with_result(result).write(tid)?,
            Some(Step::Receiving(call)) => match take_connection(tid, &call, result) {
                Ok(accepted) if accept_flags(&call) & libc::SOCK_NONBLOCK != 0 => {
                    self.0.insert(tid, Step::Received(call, accepted));
                    call.about_to_call(Sysno::accept4).write(tid)?;
                }
                Ok(accepted) => call.with_result(accepted.into()).write(tid)?,
                Err(errno) => call.with_result(-(errno as i64)).write(tid)?,
            },
            Some(Step::Unblocking(call, accepted)) => {
                call.with_result(accepted.into()).write(tid)?
            }
            Some(Step::Naming {
                out,
                length,
                room,
                source,
            }) if result >= 0 => {
                // The datagram has been taken, and a bad pointer only loses its source.
                let _ = Memory(tid).write_address(out, length, room, &source);
            }
            _ => {}
        }
        sys::ptrace(libc::PTRACE_CONT, tid, 0)
    }

    fn begin_accept(
        &mut self,
        tid: i32,
        call: Registers,
        network: &Network<'_>,
    ) -> nix::Result<Option<Step>> {
        let listener = call.arguments()[0];
        if let Some(Step::Received(earlier, accepted)) = self.0.remove(&tid)
            && earlier.arguments() == call.arguments()
        {
            let arguments = [accepted, libc::F_SETFL, libc::O_NONBLOCK].map(|it| it as u64);
            call.calling(Sysno::fcntl, arguments).write(tid)?;
            return Ok(Some(Step::Unblocking(call, accepted)));
        }
        let socket = network.get(SocketId::of(tid, listener as i32)?);
        if !socket.is_some_and(|socket| socket.is_listening) {
            return Err(Errno::EINVAL);
        }
        let message = call.below_the_stack(MESSAGE_BYTES);
        let at = |offset| message.wrapping_add(offset);
        let header = [0, 0, at(VECTOR_AT), 1, at(CONTROL_AT), CONTROL_BYTES, 0];
        let vector = [at(ADDRESS_AT), MESSAGE_BYTES - ADDRESS_AT];
        Memory(tid).write(message, &header.map(u64::cast_signed))?;
        Memory(tid).write(at(VECTOR_AT), &vector.map(u64::cast_signed))?;
        let flags = match accept_flags(&call) & libc::SOCK_CLOEXEC {
            0 => 0,
            _ => libc::MSG_CMSG_CLOEXEC as u64,
        };
        call.calling(Sysno::recvmsg, [listener, message, flags])
            .write(tid)?;
        Ok(Some(Step::Receiving(call)))
    }
}

fn accept_flags(call: &Registers) -> i32 {
    match call.number() == Sysno::accept4.id() {
        true => call.arguments()[3] as i32,
        false => 0,
    }
}

/// Reads a listener's message of `length` bytes. Gives the thread the client's address, and returns the
/// descriptor.
pub fn take_connection(tid: i32, call: &Registers, length: i64) -> nix::Result<i32> {
    let (memory, message) = (Memory(tid), call.below_the_stack(MESSAGE_BYTES));
    let at = |offset| message.wrapping_add(offset);
    if length == 0 {
        // The listener has been shut down.
        return Err(Errno::EINVAL);
    }
    let used = u64::from(memory.read::<u32>(at(CONTROL_LENGTH_AT))?).min(CONTROL_BYTES);
    let mut offset = 0;
    let accepted = loop {
        if offset >= used {
            // The kernel drops a descriptor for which the process has no room.
            return Err(Errno::EMFILE);
        }
        let [size, kind, data]: [i64; 3] = memory.read(at(CONTROL_AT + offset))?;
        if (kind as i32, (kind >> 32) as i32) == (libc::SOL_SOCKET, libc::SCM_RIGHTS) {
            break data as i32;
        }
        offset += (size as u64).clamp(1, CONTROL_BYTES).next_multiple_of(8);
    };
    let [_, out, length_at, ..] = call.arguments();
    if out != 0 {
        let mut client = vec![0; (length as u64).min(MESSAGE_BYTES - ADDRESS_AT) as usize];
        memory.read_bytes(at(ADDRESS_AT), &mut client)?;
        memory.write_address(out, length_at, memory.read(length_at)?, &client)?;
    }
    Ok(accepted)
}

/// Resolvers drop an answer unless it comes from the address that they asked.
fn begin_receive(tid: i32, call: &Registers, network: &Network<'_>) -> nix::Result<Option<Step>> {
    let [descriptor, header, _, _, out, length] = call.arguments();
    let socket = network.get(SocketId::of(tid, descriptor as i32)?);
    let Some(socket) = socket.filter(|socket| socket.is_udp()) else {
        return Ok(None);
    };
    let (out, length) = match call.number() == Sysno::recvmsg.id() {
        true => (
            Header::read(Memory(tid), header)?.name_at,
            header.wrapping_add(NAME_LENGTH_AT),
        ),
        false => (out, length),
    };
    if out == 0 {
        return Ok(None);
    }
    Ok(Some(Step::Naming {
        out,
        length,
        room: Memory(tid).read(length)?,
        source: network.source_of_datagrams().encode(socket.family),
    }))
}

/// Of the messages in a `sendmmsg`, only the first is sent.
fn begin_send(
    tid: i32,
    call: &Registers,
    network: &mut Network<'_>,
    reporter: &mut Reporter<'_>,
) -> nix::Result<()> {
    let [descriptor, header, _, _, address, length] = call.arguments();
    let id = SocketId::of(tid, descriptor as i32)?;
    if network.get(id).is_none_or(|it| it.kind != Kind::Datagrams) {
        return Ok(());
    }
    let (address, length) = match call.number() == Sysno::sendto.id() {
        true => (address, length as u32),
        false => Header::read(Memory(tid), header).map(|it| (it.name_at, it.name_bytes))?,
    };
    if address == 0 || length == 0 {
        return Ok(());
    }
    network.send_to(id, &Memory(tid).read_address(address, length)?, reporter)
}
