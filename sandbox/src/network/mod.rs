//! The network of one tree. The tree never holds a socket that the kernel knows by an address: each is one
//! end of a UNIX pair, and the supervisor holds the *far end* until it has somewhere to go. That is either
//! the supervisor's caller or a listener of the same tree.
//!
//! Ports and names exist only in this table, which ends with the tree. So no outsider can reach them, take
//! them or learn of them.

mod address;
mod datagrams;
mod listeners;
mod routes;

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{F_SETFL, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::SockType;
use nix::sys::stat::{fstat, stat};
use nix::unistd::{getegid, geteuid};

use crate::setting::Setting;
use crate::wire::unix_pair;
pub(crate) use address::{Address, Family, MAX_ADDRESS_BYTES};
use listeners::Ports;

/// At most this many sockets may be unconnected or listening. Each costs the supervisor a descriptor.
const MAX_HELD: usize = 256;
/// The addresses of at most this many other sockets are remembered. Beyond this the oldest lose theirs, but
/// stay open.
const MAX_REMEMBERED: usize = 4096;

/// A `SocketId` is the inode of the tree's end of a pair.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SocketId(u64);

/// A `FileId` holds the device and inode of the file that stands for a socket's path.
pub(crate) type FileId = (u64, u64);

pub(crate) struct Network<'a> {
    setting: &'a Setting,
    /// These sockets are unconnected or listening. Each comes with its far end.
    held: BTreeMap<SocketId, (Socket, OwnedFd)>,
    /// The far ends of these sockets have been handed on.
    joined: BTreeMap<SocketId, Socket>,
    /// This lists those sockets, oldest first. Inodes are not in that order, as each processor has its own run.
    by_age: VecDeque<SocketId>,
    ports: Ports,
    /// This says whether the tree has had both ends of a connection, in which it can keep descriptors in flight.
    pub has_own_connections: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Stream,
    Packets,
    Datagrams,
}

/// A `Socket` holds what the tree believes about one of its sockets.
#[derive(Debug, Clone)]
pub(crate) struct Socket {
    pub family: Family,
    pub kind: Kind,
    pub local: Option<Address>,
    pub peer: Option<Address>,
    file: Option<FileId>,
    pub is_listening: bool,
}

impl SocketId {
    /// Identifies one of a thread's descriptors. Another thread could swap it meanwhile, but only for
    /// another socket of the same tree.
    pub fn of(tid: i32, descriptor: i32) -> nix::Result<Self> {
        let status = stat(format!("/proc/{tid}/fd/{descriptor}").as_str());
        let status = status.map_err(|_| Errno::EBADF)?;
        let is_socket = status.st_mode & libc::S_IFMT == libc::S_IFSOCK;
        is_socket
            .then_some(Self(status.st_ino))
            .ok_or(Errno::ENOTSOCK)
    }

    fn of_own(end: &OwnedFd) -> nix::Result<Self> {
        fstat(end).map(|status| Self(status.st_ino))
    }
}

impl Socket {
    /// Describes a new socket, from the first two arguments of `socket`.
    fn new(family: i32, flags: i32) -> nix::Result<Self> {
        let kind = match flags & !(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC) {
            libc::SOCK_DGRAM => Kind::Datagrams,
            libc::SOCK_SEQPACKET => Kind::Packets,
            libc::SOCK_STREAM => Kind::Stream,
            _ => return Err(Errno::ESOCKTNOSUPPORT),
        };
        Ok(Self {
            family: Family::of(family),
            kind,
            local: None,
            peer: None,
            file: None,
            is_listening: false,
        })
    }

    /// Makes the pair that stands for this socket. A real datagram socket could send to any path without
    /// `connect`. A packet socket keeps messages apart in the same way, and ignores addresses.
    fn pair(&self) -> nix::Result<(OwnedFd, OwnedFd)> {
        unix_pair(match self.kind {
            Kind::Stream => SockType::Stream,
            Kind::Packets | Kind::Datagrams => SockType::SeqPacket,
        })
    }
}

impl<'a> Network<'a> {
    pub fn new(setting: &'a Setting) -> Self {
        Self {
            setting,
            held: BTreeMap::new(),
            joined: BTreeMap::new(),
            by_age: VecDeque::new(),
            ports: Ports::default(),
            has_own_connections: false,
        }
    }

    /// Returns how many of the supervisor's descriptors the tree's sockets take.
    pub fn descriptors_held(&mut self) -> usize {
        self.held.retain(|_, (_, far_end)| !is_closed(far_end));
        self.held.len()
    }

    /// Serves `socket`, and returns the tree's end.
    pub fn create(&mut self, family: i32, flags: i32) -> nix::Result<OwnedFd> {
        if self.held.len() >= MAX_HELD && self.descriptors_held() >= MAX_HELD {
            return Err(Errno::EMFILE);
        }
        let socket = Socket::new(family, flags)?;
        let (end, far_end) = socket.pair()?;
        self.held.insert(prepare(&end, flags)?, (socket, far_end));
        Ok(end)
    }

    /// Serves `socketpair`, and returns both ends.
    pub fn create_pair(&mut self, flags: i32) -> nix::Result<[OwnedFd; 2]> {
        let mut socket = Socket::new(libc::AF_UNIX, flags)?;
        socket.peer = Some(Address::Unnamed);
        self.has_own_connections = true;
        let ends: [OwnedFd; 2] = socket.pair()?.into();
        for end in &ends {
            self.remember(prepare(end, flags)?, socket.clone());
        }
        Ok(ends)
    }

    /// Returns a socket, unless the kernel made it or it has been forgotten.
    pub fn get(&self, id: SocketId) -> Option<&Socket> {
        let held = self.held.get(&id).map(|(socket, _)| socket);
        held.or_else(|| self.joined.get(&id))
    }

    fn get_mut(&mut self, id: SocketId) -> Option<&mut Socket> {
        let held = self.held.get_mut(&id).map(|(socket, _)| socket);
        held.or_else(|| self.joined.get_mut(&id))
    }

    /// Closes the supervisor's copy of a socket's far end.
    fn release(&mut self, id: SocketId) {
        if let Some((socket, _)) = self.held.remove(&id) {
            self.remember(id, socket);
        }
    }

    fn remember(&mut self, id: SocketId, socket: Socket) {
        if self.by_age.len() >= MAX_REMEMBERED
            && let Some(oldest) = self.by_age.pop_front()
        {
            self.joined.remove(&oldest);
        }
        self.by_age.push_back(id);
        self.joined.insert(id, socket);
    }
}

/// Encodes the `struct ucred` of one of the tree's processes, which all have the supervisor's user and group.
pub(crate) fn credentials(id: i32) -> Vec<u8> {
    let words = [id.cast_unsigned(), geteuid().as_raw(), getegid().as_raw()];
    words.map(u32::to_ne_bytes).concat()
}

/// Makes an end ready for the tree, and returns its id.
fn prepare(end: &OwnedFd, flags: i32) -> nix::Result<SocketId> {
    if flags & libc::SOCK_NONBLOCK != 0 {
        fcntl(end, F_SETFL(OFlag::O_NONBLOCK))?;
    }
    SocketId::of_own(end)
}

fn is_closed(far_end: &OwnedFd) -> bool {
    let mut polled = [PollFd::new(far_end.as_fd(), PollFlags::empty())];
    poll(&mut polled, PollTimeout::ZERO) == Ok(1)
}
