//! TCP, as seen from inside. The tree never holds a real network socket: it gets one end of a UNIX
//! pair, and "connecting" to one of the sandbox's addresses hands the other end to the caller.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{F_SETFL, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::SockType;
use nix::sys::stat::fstat;

use super::{BrokerReply, Caller, Outcome};
use crate::Refusal;
use crate::setting::Setting;
use crate::wire::unix_pair;

/// At most this many sockets may be open but unconnected. Each costs the supervisor a descriptor.
const MAX_UNCONNECTED: usize = 256;
/// The addresses of at most this many connections are remembered. Beyond this the oldest lose theirs, but
/// stay open.
const MAX_REMEMBERED: usize = 4096;

const LOCAL_PORT: u16 = 49152;

/// `Sockets` tracks the tree's emulated TCP sockets. Both maps are keyed by the inode of the tree's end.
#[derive(Default)]
pub(super) struct Sockets {
    unconnected: BTreeMap<u64, Unconnected>,
    connected: BTreeMap<u64, SocketAddr>,
}

struct Unconnected {
    far_end: OwnedFd,
    version_6: bool,
}

impl Sockets {
    pub fn create(&mut self, family: i32, flags: i32) -> Outcome {
        if self.unconnected.len() >= MAX_UNCONNECTED {
            self.unconnected
                .retain(|_, socket| !is_closed(&socket.far_end));
        }
        if self.unconnected.len() >= MAX_UNCONNECTED {
            return Err(Errno::EMFILE);
        }
        let (file, far_end) = unix_pair(SockType::Stream)?;
        if flags & libc::SOCK_NONBLOCK != 0 {
            fcntl(&file, F_SETFL(OFlag::O_NONBLOCK))?;
        }
        let version_6 = family == libc::AF_INET6;
        self.unconnected
            .insert(fstat(&file)?.st_ino, Unconnected { far_end, version_6 });
        let close_on_exec = flags & libc::SOCK_CLOEXEC != 0;
        Ok(BrokerReply::Descriptor {
            file,
            close_on_exec,
        })
    }

    pub fn connect(
        &mut self,
        caller: &mut Caller<'_, '_>,
        socket: i32,
        address: u64,
        length: u32,
    ) -> Outcome {
        let inode = fstat(caller.descriptor(socket)?)?.st_ino;
        let mut bytes = [0; size_of::<libc::sockaddr_storage>()];
        let bytes = bytes.get_mut(..length as usize).ok_or(Errno::EINVAL)?;
        caller.memory().read_bytes(address, bytes)?;
        let Some(peer) = parse(bytes) else {
            return Err(refuse_unix(caller, bytes));
        };
        let canonical = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        if !leads_to_caller(caller.setting, canonical) {
            caller.reporter.refusal(Refusal::Connect(peer.to_string()));
            return Err(Errno::EACCES);
        }
        let Unconnected { far_end, .. } = self.unconnected.get(&inode).ok_or(Errno::EISCONN)?;
        let handed = caller.reporter.connection(canonical, far_end.as_fd());
        handed.map_err(|_| Errno::ECONNREFUSED)?;
        self.unconnected.remove(&inode);
        if self.connected.len() >= MAX_REMEMBERED {
            self.connected.pop_first();
        }
        self.connected.insert(inode, peer);
        Ok(BrokerReply::Done)
    }

    pub fn name(
        &self,
        caller: &Caller<'_, '_>,
        socket: i32,
        out: u64,
        length: u64,
        peer: bool,
    ) -> Outcome {
        let inode = fstat(caller.descriptor(socket)?)?.st_ino;
        let address = match (self.connected.get(&inode), self.unconnected.get(&inode)) {
            (Some(&address), _) if peer => address,
            (Some(address), _) => SocketAddr::new(address.ip(), LOCAL_PORT),
            (_, Some(_)) if peer => return Err(Errno::ENOTCONN),
            (_, Some(socket)) if socket.version_6 => (Ipv6Addr::UNSPECIFIED, 0).into(),
            (_, Some(_)) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            (None, None) => return Ok(BrokerReply::LeaveToKernel),
        };
        let (bytes, memory) = (encode(address), caller.memory());
        let room = memory.read::<u32>(length)? as usize;
        memory.write_bytes(out, &bytes[..room.min(bytes.len())])?;
        memory
            .write(length, &(bytes.len() as u32))
            .map(|()| BrokerReply::Done)
    }
}

fn leads_to_caller(setting: &Setting, peer: SocketAddr) -> bool {
    let is_localhost = peer.ip() == Ipv4Addr::LOCALHOST || peer.ip() == Ipv6Addr::LOCALHOST;
    is_localhost && setting.ports.contains(&peer.port())
        || setting.diverted.iter().any(|(address, port)| {
            address.is_none_or(|address| address == peer.ip())
                && port.is_none_or(|port| port == peer.port())
        })
}

fn refuse_unix(caller: &mut Caller<'_, '_>, address: &[u8]) -> Errno {
    let name = address.get(2..).unwrap_or_default();
    let name = match name.split_first() {
        Some((0, rest)) => format!("@{}", String::from_utf8_lossy(rest).trim_end_matches('\0')),
        _ => String::from_utf8_lossy(name.split(|&byte| byte == 0).next().unwrap_or(name)).into(),
    };
    // The C library asks the name-service cache before every lookup.
    if name.ends_with("/nscd/socket") {
        return Errno::ENOENT;
    }
    caller.reporter.refusal(Refusal::Connect(name));
    Errno::EACCES
}

fn is_closed(far_end: &OwnedFd) -> bool {
    let mut polled = [PollFd::new(far_end.as_fd(), PollFlags::empty())];
    poll(&mut polled, PollTimeout::ZERO) == Ok(1)
}

/// Reads a `sockaddr_in` or `sockaddr_in6`.
fn parse(bytes: &[u8]) -> Option<SocketAddr> {
    let family = u16::from_ne_bytes(*bytes.first_chunk()?);
    let port = u16::from_be_bytes(*bytes.get(2..)?.first_chunk()?);
    match i32::from(family) {
        libc::AF_INET => Some((*bytes.get(4..)?.first_chunk::<4>()?, port).into()),
        libc::AF_INET6 => Some((*bytes.get(8..)?.first_chunk::<16>()?, port).into()),
        _ => None,
    }
}

fn encode(address: SocketAddr) -> Vec<u8> {
    let (family, rest) = match address {
        SocketAddr::V4(v4) => (libc::AF_INET, [&v4.ip().octets()[..], &[0; 8]].concat()),
        SocketAddr::V6(v6) => (
            libc::AF_INET6,
            [&[0; 4], &v6.ip().octets()[..], &[0; 4]].concat(),
        ),
    };
    [
        &(family as u16).to_ne_bytes()[..],
        &address.port().to_be_bytes(),
        &rest,
    ]
    .concat()
}
