//! Copies a call's arguments and results out of and into a sandboxed thread's memory.

use std::ffi::OsString;
use std::io::{IoSlice, IoSliceMut};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use nix::errno::Errno;
use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};
use nix::unistd::Pid;

use crate::network::Address;
use crate::sys::Plain;

const PATH_MAX: usize = libc::PATH_MAX as usize;

/// A `Memory` gives access to the memory of a thread that is waiting for the supervisor.
#[derive(Clone, Copy)]
pub(crate) struct Memory(pub i32);

impl Memory {
    pub fn read<T: Plain>(self, address: u64) -> nix::Result<T> {
        let mut value = T::zeroed();
        self.read_bytes(address, value.bytes_mut())?;
        Ok(value)
    }

    pub fn write(self, address: u64, value: &impl Plain) -> nix::Result<()> {
        self.write_bytes(address, value.bytes())
    }

    pub fn read_bytes(self, address: u64, bytes: &mut [u8]) -> nix::Result<()> {
        let (length, remote) = (bytes.len(), span(address, bytes.len()));
        whole(
            length,
            process_vm_readv(self.pid(), &mut [IoSliceMut::new(bytes)], &remote),
        )
    }

    pub fn write_bytes(self, address: u64, bytes: &[u8]) -> nix::Result<()> {
        let remote = span(address, bytes.len());
        whole(
            bytes.len(),
            process_vm_writev(self.pid(), &[IoSlice::new(bytes)], &remote),
        )
    }

    pub fn read_path(self, mut address: u64) -> nix::Result<PathBuf> {
        const PIECE: usize = 256;
        const PAGE: usize = 4096;
        let mut path = Vec::new();
        while path.len() < PATH_MAX {
            // A piece never crosses into a page that may be unmapped.
            let piece = &mut [0; PIECE][..PIECE.min(PAGE - address as usize % PAGE)];
            self.read_bytes(address, piece)?;
            let end = piece.iter().position(|&byte| byte == 0);
            path.extend_from_slice(&piece[..end.unwrap_or(piece.len())]);
            if end.is_some() && path.len() < PATH_MAX {
                return Ok(OsString::from_vec(path).into());
            }
            address = address
                .checked_add(piece.len() as u64)
                .ok_or(Errno::EFAULT)?;
        }
        Err(Errno::ENAMETOOLONG)
    }

    pub fn read_address(self, address: u64, length: u32) -> nix::Result<Address> {
        let mut bytes = [0; size_of::<libc::sockaddr_storage>()];
        let bytes = bytes.get_mut(..length as usize).ok_or(Errno::EINVAL)?;
        self.read_bytes(address, bytes)?;
        Address::parse(bytes)
    }

    /// Writes as much of a socket's address to `out` as there is `room` for, and its whole size to `length`.
    pub fn write_address(self, out: u64, length: u64, room: u32, bytes: &[u8]) -> nix::Result<()> {
        self.write_bytes(out, &bytes[..bytes.len().min(room as usize)])?;
        self.write(length, &(bytes.len() as u32))
    }

    fn pid(self) -> Pid {
        Pid::from_raw(self.0)
    }
}

fn span(address: u64, len: usize) -> [RemoteIoVec; 1] {
    let base = address as usize;
    [RemoteIoVec { base, len }]
}

fn whole(wanted: usize, copied: nix::Result<usize>) -> nix::Result<()> {
    if copied? == wanted {
        Ok(())
    } else {
        Err(Errno::EFAULT)
    }
}
