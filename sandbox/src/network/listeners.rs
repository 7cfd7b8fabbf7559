//! Binding and listening: which of the tree's sockets has which address.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;

use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};

use super::{Address, Family, FileId, Kind, Network, Socket, SocketId, is_closed};
use crate::Refusal;
use crate::reporter::Reporter;

/// A socket that asks for any port gets one of these, in order.
const FOR_SERVERS: RangeInclusive<u16> = 32768..=49151;
/// A socket that connects without a port gets one of these. They only tell connections apart.
const FOR_CLIENTS: RangeInclusive<u16> = 49152..=65535;
/// Connections that have not been accepted may fill this many bytes. With the kernel's usual cap, that is
/// some 600 of them.
const BACKLOG_BYTES: usize = 256 * 1024;

/// `Ports` holds what one tree has done with its ports.
#[derive(Default)]
pub(super) struct Ports {
    servers: usize,
    clients: usize,
    /// The tree has bound these ports, whether or not it still has them.
    pub used: BTreeSet<u16>,
    /// The tree has tried these loopback ports before it had bound them.
    pub missed: BTreeSet<u16>,
    /// This says whether the tree has started a second process.
    pub has_children: bool,
}

impl Ports {
    pub fn for_a_client(&mut self) -> u16 {
        take_next(&mut self.clients, FOR_CLIENTS)
    }
}

fn take_next(count: &mut usize, ports: RangeInclusive<u16>) -> u16 {
    *count += 1;
    ports.start() + ((*count - 1) % ports.len()) as u16
}

impl Network<'_> {
    /// Returns a socket if it can still be bound.
    pub fn unbound(&self, id: SocketId) -> nix::Result<&Socket> {
        let socket = self.held.get(&id).map(|(socket, _)| socket);
        socket.filter(|it| it.local.is_none()).ok_or(Errno::EINVAL)
    }

    /// Serves `bind`. A path comes with the `file` that has been made for it.
    pub fn bind(
        &mut self,
        id: SocketId,
        address: Address,
        file: Option<FileId>,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let Socket { family, kind, .. } = *self.unbound(id)?;
        let address = match address {
            Address::Ip(wanted) if family != Family::Unix => {
                Address::Ip(self.claim_port(wanted, kind, reporter)?)
            }
            _ if family != Family::Unix => return Err(Errno::EAFNOSUPPORT),
            Address::Ip(_) => return Err(Errno::EINVAL),
            Address::Path(path) => {
                // The inode may be that of a socket's file which has been deleted.
                let sockets = self.held.values_mut().map(|(socket, _)| socket);
                sockets
                    .filter(|socket| socket.file == file)
                    .for_each(|socket| socket.file = None);
                Address::Path(path)
            }
            Address::Abstract(name) => self.claim_name(name)?,
            Address::Unnamed => {
                let number = self.ports.for_a_client();
                self.claim_name(format!("{number:05x}").into())?
            }
        };
        let socket = self.get_mut(id).ok_or(Errno::EINVAL)?;
        (socket.local, socket.file) = (Some(address), file);
        Ok(())
    }

    /// Serves `listen`.
    pub fn listen(&mut self, id: SocketId, reporter: &mut Reporter<'_>) -> nix::Result<()> {
        let (socket, far_end) = self.held.get(&id).ok_or(Errno::EINVAL)?;
        if socket.kind == Kind::Datagrams {
            return Err(Errno::EOPNOTSUPP);
        }
        setsockopt(far_end, sockopt::SndBuf, &BACKLOG_BYTES)?;
        match (&socket.local, socket.family) {
            (Some(_), _) => {}
            (None, Family::Unix) => return Err(Errno::EINVAL),
            (None, family) => self.bind(id, family.unspecified(), None, reporter)?,
        }
        self.get_mut(id).ok_or(Errno::EINVAL)?.is_listening = true;
        Ok(())
    }

    /// Records that the tree has started a process.
    pub fn note_child(&mut self) {
        self.ports.has_children = true;
    }

    /// Finds the listener that a connection to a loopback address reaches. One on `::` takes IPv4 too.
    pub(super) fn listener_at(&self, peer: SocketAddr) -> Option<SocketId> {
        let any_v4 = peer.is_ipv4().then_some(Ipv4Addr::UNSPECIFIED.into());
        let addresses = [Some(peer.ip()), any_v4, Some(Ipv6Addr::UNSPECIFIED.into())];
        addresses.into_iter().flatten().find_map(|ip| {
            let local = Some(Address::Ip((ip, peer.port()).into()));
            self.find_open(|socket| socket.is_listening && socket.local == local)
        })
    }

    /// Finds a socket that is unconnected or listening, and that the tree has not closed.
    pub(super) fn find_open(&self, is_it: impl Fn(&Socket) -> bool) -> Option<SocketId> {
        let mut held = self.held.iter();
        let found = held.find(|(_, (socket, far_end))| is_it(socket) && !is_closed(far_end));
        found.map(|(&id, _)| id)
    }

    fn claim_name(&self, name: Vec<u8>) -> nix::Result<Address> {
        let address = Address::Abstract(name);
        match self.find_open(|socket| socket.local.as_ref() == Some(&address)) {
            Some(_) => Err(Errno::EADDRINUSE),
            None => Ok(address),
        }
    }

    fn claim_port(
        &mut self,
        mut address: SocketAddr,
        kind: Kind,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<SocketAddr> {
        if !(address.ip().is_loopback() || address.ip().is_unspecified()) {
            reporter.refusal(Refusal::Listen(address.to_string()));
            return Err(Errno::EADDRNOTAVAIL);
        }
        if kind == Kind::Datagrams {
            // Nothing can be sent to this port, so it need not be free.
            if address.port() == 0 {
                address.set_port(self.ports.for_a_client());
            }
            return Ok(address);
        }
        if address.port() == 0 {
            let free = FOR_SERVERS.into_iter().find_map(|_| {
                let port = take_next(&mut self.ports.servers, FOR_SERVERS);
                let address = SocketAddr::new(address.ip(), port);
                (!self.is_taken(address) && !self.hides_the_caller(address)).then_some(address)
            });
            address = free.ok_or(Errno::EADDRINUSE)?;
        } else if self.hides_the_caller(address) {
            reporter.refusal(Refusal::Listen(address.to_string()));
            return Err(Errno::EADDRINUSE);
        } else if self.is_taken(address) {
            return Err(Errno::EADDRINUSE);
        }
        self.ports.used.insert(address.port());
        if self.ports.missed.remove(&address.port()) {
            reporter.bound(address.port());
        }
        Ok(address)
    }

    /// Says whether another socket has this address. IPv4 and IPv6 never clash, as `IPV6_V6ONLY` is not seen.
    fn is_taken(&self, wanted: SocketAddr) -> bool {
        let clashes = |other: SocketAddr| {
            (other.port(), other.is_ipv4()) == (wanted.port(), wanted.is_ipv4())
                && (other == wanted || other.ip().is_unspecified() || wanted.ip().is_unspecified())
        };
        let has_it = |socket: &Socket| {
            let local = socket.local.as_ref().and_then(Address::ip);
            socket.kind == Kind::Stream && local.is_some_and(clashes)
        };
        self.find_open(has_it).is_some()
    }

    /// Says whether a listener at this address would expect connections that go to the caller.
    fn hides_the_caller(&self, wanted: SocketAddr) -> bool {
        let localhost: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        let is_reserved = |ip| self.is_reserved(SocketAddr::new(ip, wanted.port()));
        is_reserved(wanted.ip())
            || wanted.ip().is_unspecified() && localhost.into_iter().any(is_reserved)
    }
}
