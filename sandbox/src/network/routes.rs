//! Connecting: where the far end of a socket goes.

use std::io::IoSlice;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::{Address, Family, FileId, Network, Socket, SocketId};
use crate::Refusal;
use crate::reporter::Reporter;

impl Network<'_> {
    /// Serves `connect`. A path comes with the `file` that it leads to.
    pub fn connect(
        &mut self,
        id: SocketId,
        peer: Address,
        file: Option<FileId>,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let socket = self.get(id).ok_or(Errno::EISCONN)?;
        let is_unix = socket.family == Family::Unix;
        if socket.is_udp() {
            return self.aim_datagrams(id, peer.ip(), reporter);
        }
        if socket.peer.is_some() || socket.is_listening {
            return Err(Errno::EISCONN);
        }
        let listener = match &peer {
            Address::Ip(peer) if !is_unix => return self.connect_ip(id, *peer, reporter),
            Address::Path(_) if is_unix && file.is_some() => {
                self.find_open(|it| it.is_listening && it.file == file)
            }
            Address::Abstract(_) if is_unix => {
                self.find_open(|it| it.is_listening && it.local.as_ref() == Some(&peer))
            }
            _ => return Err(Errno::EAFNOSUPPORT),
        };
        let listener = listener.ok_or(Errno::ECONNREFUSED)?;
        let name = self.get(listener).and_then(|it| it.local.clone());
        self.join(id, listener, name.unwrap_or(peer))
    }

    /// Says whether the caller has this very address. No listener of the tree can stand in its way.
    pub(super) fn is_reserved(&self, peer: SocketAddr) -> bool {
        let is_localhost = peer.ip() == Ipv4Addr::LOCALHOST || peer.ip() == Ipv6Addr::LOCALHOST;
        is_localhost && self.setting.ports.contains(&peer.port())
            || self.is_diverted(Some(peer.ip()), peer.port())
    }

    fn is_diverted(&self, address: Option<IpAddr>, port: u16) -> bool {
        let mut diverted = self.setting.diverted.iter();
        diverted.any(|it| it.0 == address && it.1.is_none_or(|only| only == port))
    }

    fn connect_ip(
        &mut self,
        id: SocketId,
        peer: SocketAddr,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let here = match peer.ip() {
            ip if ip.is_unspecified() => Some(SocketAddr::new(loopback_like(ip), peer.port())),
            ip => ip.is_loopback().then_some(peer),
        };
        let is_reserved = self.is_reserved(peer);
        if !is_reserved
            && let Some(here) = here
            && let Some(listener) = self.listener_at(here)
        {
            return self.join(id, listener, Address::Ip(here));
        }
        if is_reserved || self.is_diverted(None, peer.port()) {
            let (_, far_end) = self.held.get(&id).ok_or(Errno::EISCONN)?;
            let handed = reporter.connection(peer, far_end.as_fd());
            handed.map_err(|_| Errno::ECONNREFUSED)?;
            self.set_peer(id, Address::Ip(peer));
            self.release(id);
            return Ok(());
        }
        if here.is_some() && self.ports.used.contains(&peer.port()) {
            return Err(Errno::ECONNREFUSED);
        }
        reporter.refusal(Refusal::Connect(peer.to_string()));
        self.ports.missed.extend(here.map(|it| it.port()));
        // A program that waits for its own server to start goes on trying only after this error.
        let may_have_a_server = self.ports.has_children || !self.ports.used.is_empty();
        Err(match here {
            Some(_) if may_have_a_server => Errno::ECONNREFUSED,
            _ => Errno::EACCES,
        })
    }

    /// Sends a socket's far end to a listener, as one message that also holds the client's address. The
    /// kernel then keeps the queue, wakes whoever waits, and closes what is left with the listener.
    fn join(&mut self, id: SocketId, listener: SocketId, peer: Address) -> nix::Result<()> {
        let local = self.local_towards(id, &peer);
        let (client, far_end) = self.held.get(&id).ok_or(Errno::EISCONN)?;
        let (server, queue) = self.held.get(&listener).ok_or(Errno::ECONNREFUSED)?;
        if client.kind != server.kind {
            return Err(Errno::EPROTOTYPE);
        }
        let accepted = Socket {
            local: Some(peer.clone()),
            peer: Some(local.clone()),
            file: None,
            is_listening: false,
            ..*server
        };
        let accepted_id = SocketId::of_own(far_end)?;
        sendmsg::<()>(
            queue.as_raw_fd(),
            &[IoSlice::new(&local.encode(server.family))],
            &[ControlMessage::ScmRights(&[far_end.as_raw_fd()])],
            MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL,
            None,
        )
        .map_err(|_| Errno::ECONNREFUSED)?;
        self.has_own_connections = true;
        self.remember(accepted_id, accepted);
        if let Some(client) = self.get_mut(id) {
            (client.local, client.peer) = (Some(local), Some(peer));
        }
        self.release(id);
        Ok(())
    }

    pub(super) fn set_peer(&mut self, id: SocketId, peer: Address) {
        let local = self.local_towards(id, &peer);
        if let Some(socket) = self.get_mut(id) {
            (socket.local, socket.peer) = (Some(local), Some(peer));
        }
    }

    /// Returns the address that a socket has once it is connected to `peer`.
    fn local_towards(&mut self, id: SocketId, peer: &Address) -> Address {
        let bound = self.get(id).and_then(|socket| socket.local.clone());
        let Some(peer) = peer.ip() else {
            return bound.unwrap_or(Address::Unnamed);
        };
        let ip = loopback_like(peer.ip());
        Address::Ip(match bound.as_ref().and_then(Address::ip) {
            Some(bound) if bound.ip().is_unspecified() => (ip, bound.port()).into(),
            Some(bound) => bound,
            None => (ip, self.ports.for_a_client()).into(),
        })
    }
}

fn loopback_like(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
    }
}
