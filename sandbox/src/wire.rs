//! Typed messages, with descriptors attached, over a packet socket.

use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, ControlMessage, MsgFlags, SockFlag, SockType, recvmsg, sendmsg, socketpair,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::sys;

const MAX_MESSAGE_BYTES: usize = 64 * 1024;
const MAX_DESCRIPTORS: usize = 8;

#[derive(Debug)]
pub(crate) struct Wire(OwnedFd);

#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Yes,
    /// The call fails with `EAGAIN` instead of waiting.
    No,
}

impl Wait {
    fn flags(self) -> MsgFlags {
        match self {
            Self::Yes => MsgFlags::empty(),
            Self::No => MsgFlags::MSG_DONTWAIT,
        }
    }
}

pub(crate) fn unix_pair(kind: SockType) -> nix::Result<(OwnedFd, OwnedFd)> {
    socketpair(AddressFamily::Unix, kind, None, SockFlag::SOCK_CLOEXEC)
}

impl Wire {
    pub fn pair() -> nix::Result<(Self, Self)> {
        let (one, other) = unix_pair(SockType::SeqPacket)?;
        Ok((Self(one), Self(other)))
    }

    pub fn send(
        &self,
        message: &impl Serialize,
        descriptors: &[BorrowedFd<'_>],
        wait: Wait,
    ) -> nix::Result<()> {
        let bytes = serde_json::to_vec(message).map_err(|_| Errno::EILSEQ)?;
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err(Errno::EMSGSIZE);
        }
        let numbers: Vec<RawFd> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&numbers)];
        let control = if numbers.is_empty() { &[][..] } else { &rights };
        let flags = wait.flags() | MsgFlags::MSG_NOSIGNAL;
        let data = [IoSlice::new(&bytes)];
        sys::retry(|| sendmsg::<()>(self.0.as_raw_fd(), &data, control, flags, None)).map(drop)
    }

    /// Receives one message and its descriptors. Fails with `EPIPE` once the other end is closed.
    pub fn receive<T: DeserializeOwned>(&self, wait: Wait) -> nix::Result<(T, Vec<OwnedFd>)> {
        let mut bytes = [0; MAX_MESSAGE_BYTES];
        let mut control = [0; size_of::<libc::cmsghdr>() + size_of::<[RawFd; MAX_DESCRIPTORS]>()];
        let flags = wait.flags() | MsgFlags::MSG_CMSG_CLOEXEC;
        let (length, lost) = sys::retry(|| {
            let mut data = [IoSliceMut::new(&mut bytes)];
            let packet = recvmsg::<()>(self.0.as_raw_fd(), &mut data, Some(&mut control), flags)?;
            Ok((packet.bytes, packet.flags))
        })?;
        // SAFETY: the kernel has just installed these descriptors, for us alone.
        let descriptors = Vec::from_iter(installed(&control).map(|fd| unsafe { sys::own(fd) }));
        if lost.contains(MsgFlags::MSG_CTRUNC) {
            return Err(Errno::EMFILE);
        }
        if lost.contains(MsgFlags::MSG_TRUNC) {
            return Err(Errno::EMSGSIZE);
        }
        if length == 0 {
            return Err(Errno::EPIPE);
        }
        let message = serde_json::from_slice(&bytes[..length]).map_err(|_| Errno::EBADMSG)?;
        Ok((message, descriptors))
    }
}

/// Returns the descriptors in a control buffer that was zeroed before it was received into. nix lists nothing of
/// a truncated buffer, whose descriptors would then stay open.
fn installed(control: &[u8]) -> impl Iterator<Item = RawFd> {
    let rights = [libc::SOL_SOCKET, libc::SCM_RIGHTS].map(i32::to_ne_bytes);
    let numbers = control.split_first_chunk().and_then(|(length, rest)| {
        let length = usize::from_ne_bytes(*length).checked_sub(size_of::<libc::cmsghdr>())?;
        rest.strip_prefix(rights.as_flattened())?.get(..length)
    });
    let numbers = numbers.unwrap_or_default().as_chunks().0.iter();
    numbers.map(|bytes| RawFd::from_ne_bytes(*bytes))
}

impl From<OwnedFd> for Wire {
    fn from(socket: OwnedFd) -> Self {
        Self(socket)
    }
}

impl From<Wire> for OwnedFd {
    fn from(wire: Wire) -> Self {
        wire.0
    }
}

impl AsFd for Wire {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
