//! The calls that make, name and connect sockets. None of them reaches the kernel: they work on the tree's
//! own [`Network`], with a copy of their address.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;
use nix::sys::stat::{Mode, SFlag, fstat, mknodat};

use super::paths::Named;
use super::{BrokerReply, Caller, Outcome};
use crate::call::SocketCall;
use crate::files::Zone;
use crate::network::{Address, Family, FileId, Kind, Network, SocketId, credentials};
use crate::{Refusal, ids};

impl Caller<'_, '_> {
    pub(super) fn use_socket(
        &mut self,
        network: &mut Network<'_>,
        descriptor: i32,
        call: SocketCall,
    ) -> Outcome {
        let (id, memory) = (SocketId::of(self.tid, descriptor)?, self.memory());
        match call {
            SocketCall::Bind { address, length } => {
                self.bind(network, id, memory.read_address(address, length)?)?;
            }
            SocketCall::Listen => network.listen(id, self.reporter)?,
            SocketCall::Connect { address, length } => {
                let peer = memory.read_address(address, length)?;
                let file = match &peer {
                    Address::Path(path) => Some(self.find_socket_file(path)?),
                    _ => None,
                };
                network.connect(id, peer, file, self.reporter)?;
            }
            SocketCall::Name { out, length, peer } => {
                let Some(socket) = network.get(id) else {
                    return Ok(BrokerReply::LeaveToKernel);
                };
                let address = match peer {
                    true => socket.peer.clone().ok_or(Errno::ENOTCONN)?,
                    false => (socket.local.clone()).unwrap_or(socket.family.unspecified()),
                };
                let room = memory.read(length)?;
                memory.write_address(out, length, room, &address.encode(socket.family))?;
            }
            SocketCall::ReadPeer { out, length } => {
                // The supervisor has made every socket that it knows, and the tree's own process the others.
                let pid = match network.get(id) {
                    Some(_) => ids::SUPERVISOR,
                    None => self.ids.shown_process(self.tid),
                };
                memory.write_address(out, length, memory.read(length)?, &credentials(pid))?;
            }
            SocketCall::ReadOption { out, length } => {
                if memory.read::<u32>(length)? as usize != size_of::<u32>() {
                    return Err(Errno::ENOPROTOOPT);
                }
                memory.write(out, &0_u32)?;
            }
        }
        Ok(BrokerReply::Done)
    }

    fn bind(&mut self, network: &mut Network<'_>, id: SocketId, to: Address) -> nix::Result<()> {
        let socket = network.unbound(id)?;
        let file = match (&to, socket.family, socket.kind) {
            (_, Family::Unix, Kind::Datagrams) => {
                let what = "a datagram socket with a name";
                self.reporter.refusal(Refusal::Network(what.into()));
                return Err(Errno::EACCES);
            }
            (Address::Path(path), Family::Unix, _) => Some(self.make_socket_file(path)?),
            _ => None,
        };
        network.bind(id, to, file, self.reporter)
    }

    /// Makes the file for a socket's path. No real socket is bound to it, so it refuses every outsider.
    fn make_socket_file(&mut self, path: &[u8]) -> nix::Result<FileId> {
        let named = Named::from_path(Path::new(OsStr::from_bytes(path)));
        let folder = self.find(&named.split().0);
        if !folder.is_ok_and(|folder| matches!(folder.zone, Zone::Scratch | Zone::ScratchRoot)) {
            let is_refused = self.explain_change(&named, true, true);
            return Err(if is_refused {
                Errno::EACCES
            } else {
                Errno::ENOENT
            });
        }
        let made = self.make(&named, |_, folder, name| {
            mknodat(folder, name, SFlag::S_IFSOCK, Mode::S_IRWXU, 0)
        });
        match made {
            Err(Errno::EEXIST) => Err(Errno::EADDRINUSE),
            made => made,
        }
    }

    /// Finds the file for a socket's path. A path outside the scratch directory looks absent.
    fn find_socket_file(&mut self, path: &[u8]) -> nix::Result<FileId> {
        let named = Named::from_path(Path::new(OsStr::from_bytes(path)));
        match self.find(&named) {
            Ok(found) if found.zone == Zone::Scratch => {
                // Another kind of file may have the inode of a socket's file that was removed.
                let status = fstat(&found.handle)?;
                return match status.st_mode & libc::S_IFMT {
                    libc::S_IFSOCK => Ok((status.st_dev, status.st_ino)),
                    _ => Err(Errno::ECONNREFUSED),
                };
            }
            Ok(_) => self.report_hidden(&named, Refusal::Connect),
            Err(_) => self.explain_absence(&named, Refusal::Connect),
        }
        Err(Errno::ENOENT)
    }
}
