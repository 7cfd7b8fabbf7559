//! Checks the paths that only the kernel can follow: a program to execute, a new working directory, and a file
//! to hold with `O_PATH`. The verdict holds only while every other thread of the tree is stopped.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::unistd::{AccessFlags, access};

use super::Caller;
use super::paths::{Found, Named};
use super::procfs::texts::without_inode;
use crate::call::Call;
use crate::files::Zone;
use crate::sys::file_type;
use crate::{Refusal, arch};

/// The kernel passes through at most this many files on the way from a script to its program's loader.
const MAX_INTERPRETERS: usize = 7;
/// The kernel reads this much of a file to see what it is.
const HEAD_BYTES: usize = 256;
const SEGMENT_BYTES: usize = size_of::<libc::Elf64_Phdr>();
const MAX_SEGMENTS: u64 = 4096 / SEGMENT_BYTES as u64;

impl Caller<'_, '_> {
    /// Succeeds if the kernel can make the call without looking for a process in `/proc`, and gives the caller
    /// nothing there to hold.
    pub fn check_path(&mut self, call: Call) -> nix::Result<()> {
        match call {
            Call::Execute(path) => self.check_program(self.name(path)?.for_kernel()),
            Call::Enter(path) | Call::Open { path, .. } => {
                let file =
                    self.walk(&self.name(path)?.for_kernel(), OFlag::O_PATH, Mode::empty())?;
                match self.zone_of(&file)? {
                    Some(Zone::Proc) => Err(Errno::EACCES),
                    _ => Ok(()),
                }
            }
            _ => Err(Errno::ENOSYS),
        }
    }

    /// Checks a program, and each interpreter or loader that the kernel will open for it.
    fn check_program(&mut self, mut named: Named) -> nix::Result<()> {
        for _ in 0..MAX_INTERPRETERS {
            let opened = self.find(&named).and_then(open_program);
            let file = opened.inspect_err(|_| self.explain_reading(&named, Refusal::Execute))?;
            let read = |offset, bytes: &mut [u8]| file.read_at(bytes, offset).unwrap_or(0);
            match interpreter_of(&read)? {
                Some(path) => named = Named::from_path(&path).for_kernel(),
                None => return Ok(()),
            }
        }
        Err(Errno::ELOOP)
    }
}

fn open_program(found: Found) -> nix::Result<File> {
    match (found.zone, file_type(&found.handle)?) {
        (_, libc::S_IFLNK) => Err(Errno::ELOOP),
        // The kernel would name the process after the file, and it names an `O_TMPFILE` after its inode.
        _ if without_inode(found.real.as_os_str()) != found.real => Err(Errno::EACCES),
        (Zone::Readable | Zone::Scratch, libc::S_IFREG) => {
            access(&found.pinned_path(), AccessFlags::X_OK)?;
            File::open(found.pinned_path()).map_err(|_| Errno::EACCES)
        }
        _ => Err(Errno::EACCES),
    }
}

/// Finds the path that a program names after `#!`, or as its loader. `read` fills a buffer from an offset, and
/// says how far. Other formats are refused, as the kernel might find a path in them that is not seen here.
pub(crate) fn interpreter_of(
    read: &dyn Fn(u64, &mut [u8]) -> usize,
) -> nix::Result<Option<PathBuf>> {
    let mut head = [0; HEAD_BYTES];
    read(0, &mut head);
    let name = match head.strip_prefix(b"#!") {
        Some(line) => {
            let start = line.iter().position(|byte| !b" \t".contains(byte));
            let rest = &line[start.ok_or(Errno::ENOEXEC)?..];
            let end = rest.iter().position(|byte| b" \t\n\0".contains(byte));
            Some(rest[..end.ok_or(Errno::ENOEXEC)?].to_vec())
        }
        None => loader_of(&head, read).ok_or(Errno::ENOEXEC)?,
    };
    match name {
        Some(name) if name.is_empty() => Err(Errno::ENOEXEC),
        name => Ok(name.map(|name| Path::new(OsStr::from_bytes(&name)).into())),
    }
}

/// Reads the loader's path from an ELF file for this processor. The outer `None` means that it is not one.
fn loader_of(head: &[u8], read: &dyn Fn(u64, &mut [u8]) -> usize) -> Option<Option<Vec<u8>>> {
    let exactly = |offset: u64, length: u64| {
        let mut bytes = vec![0; length as usize];
        (read(offset, &mut bytes) == bytes.len()).then_some(bytes)
    };
    let (kind, machine, segments) = (field(head, 16, 2), field(head, 18, 2), field(head, 56, 2));
    let is_ours = head.starts_with(b"\x7fELF")
        && [libc::ET_EXEC, libc::ET_DYN].contains(&(kind as u16))
        && machine == u64::from(arch::ELF_MACHINE)
        && field(head, 54, 2) == SEGMENT_BYTES as u64
        && (1..=MAX_SEGMENTS).contains(&segments);
    let table = is_ours.then(|| exactly(field(head, 32, 8), segments * SEGMENT_BYTES as u64))??;
    let is_loader = |segment: &&[u8]| field(segment, 0, 4) == u64::from(libc::PT_INTERP);
    let Some(segment) = table.chunks_exact(SEGMENT_BYTES).find(is_loader) else {
        return Some(None);
    };
    let length = Some(field(segment, 32, 8)).filter(|it| (2..=libc::PATH_MAX as u64).contains(it));
    let path = exactly(field(segment, 8, 8), length?).filter(|path| path.ends_with(b"\0"))?;
    Some(path.split(|&byte| byte == 0).next().map(<[u8]>::to_vec))
}

/// Reads a little-endian number.
fn field(bytes: &[u8], at: usize, size: usize) -> u64 {
    let digits = bytes[at..at + size].iter().rev();
    digits.fold(0, |number, &byte| number << 8 | u64::from(byte))
}
