//! UDP, which reaches only the caller's name server.
//!
//! Resolvers connect a UDP socket to each address that they find, to ask for its route, and send nothing.
//! So a `connect` to any address succeeds, and the first datagram is what is refused.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};

use super::{Address, Family, Kind, Network, Socket, SocketId};
use crate::Refusal;
use crate::reporter::Reporter;

impl Socket {
    pub fn is_udp(&self) -> bool {
        self.kind == Kind::Datagrams && self.family != Family::Unix
    }
}

impl Network<'_> {
    /// Serves `connect` on a UDP socket. Without a peer, it disconnects the socket.
    pub(super) fn aim_datagrams(
        &mut self,
        id: SocketId,
        peer: Option<SocketAddr>,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let Some(peer) = peer else {
            let socket = self.get_mut(id).ok_or(Errno::EINVAL)?;
            (socket.local, socket.peer) = (None, None);
            return Ok(());
        };
        if peer == self.setting.name_server.address
            && let Some((_, far_end)) = self.held.get(&id)
        {
            let reported = self.setting.name_server.reported_as;
            let handed = reporter.connection(reported, far_end.as_fd());
            handed.map_err(|_| Errno::ECONNREFUSED)?;
            self.release(id);
        }
        self.set_peer(id, Address::Ip(peer));
        Ok(())
    }

    /// Prepares a datagram socket for a message that names its own destination, or refuses the message.
    pub fn send_to(
        &mut self,
        id: SocketId,
        peer: &Address,
        reporter: &mut Reporter<'_>,
    ) -> nix::Result<()> {
        let is_udp = self.get(id).is_some_and(Socket::is_udp);
        if is_udp && peer.ip() == Some(self.setting.name_server.address) {
            return self.aim_datagrams(id, peer.ip(), reporter);
        }
        reporter.refusal(refusal(Some(peer)));
        Err(Errno::EACCES)
    }

    /// Returns the only address from which a UDP socket ever receives.
    pub fn source_of_datagrams(&self) -> Address {
        Address::Ip(self.setting.name_server.address)
    }

    /// Returns the far ends of the datagram sockets that lead nowhere. Call [`Self::refuse_strays`] when one
    /// is readable.
    pub fn dead_ends(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let held = self.held.values();
        held.filter(|(socket, _)| socket.kind == Kind::Datagrams)
            .map(|(_, far_end)| far_end.as_fd())
    }

    /// Reports each datagram that has been sent to nowhere, and closes its far end. The sender then gets
    /// errors, as it would from a closed port.
    pub fn refuse_strays(&mut self, reporter: &mut Reporter<'_>) {
        let mut ended = Vec::new();
        let held = self.held.iter();
        for (&id, (socket, far_end)) in held.filter(|it| it.1.0.kind == Kind::Datagrams) {
            let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_PEEK;
            match recv(far_end.as_raw_fd(), &mut [0], flags) {
                Err(Errno::EAGAIN) => continue,
                Ok(1..) => reporter.refusal(refusal(socket.peer.as_ref())),
                _ => {}
            }
            ended.push(id);
        }
        ended.into_iter().for_each(|id| self.release(id));
    }
}

fn refusal(peer: Option<&Address>) -> Refusal {
    Refusal::Network(match peer.and_then(Address::ip) {
        Some(peer) => format!("UDP to {peer}"),
        None => "a datagram".into(),
    })
}
