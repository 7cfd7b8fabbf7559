//! The `/proc` that a tree sees: a few files about each of its own processes, under their virtual ids.
//!
//! The tree never holds a real one. It gets a sealed file in memory, whose name is the path that it stands for.

pub(super) mod resident;
pub(super) mod texts;

use std::ffi::OsString;
use std::fs;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{F_ADD_SEALS, OFlag, SealFlag, fcntl, open, readlink};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::stat::{Mode, stat};
use nix::sys::uio::pwrite;

use super::Caller;
use crate::files::Zone;
use crate::sys::own_link;
use texts::Text;

/// An `Entry` says what is at a path. Each `String` but an alias's is the path in the real `/proc`.
pub(super) enum Entry {
    /// The folder can be passed through, but not listed.
    Folder,
    /// The folder lists the threads of the process with this real id.
    Threads(i32),
    Descriptors(String),
    /// The link leads to another entry, by a path from `/proc`.
    Alias(String),
    /// The link leads to a file that the process holds.
    Link(String),
    /// The text is made from the real file of that name, in this folder.
    File(Text, String),
}

impl Entry {
    pub fn is_folder(&self) -> bool {
        matches!(self, Self::Folder | Self::Threads(_) | Self::Descriptors(_))
    }

    pub fn mode(&self) -> u32 {
        match self {
            Self::Alias(_) | Self::Link(_) => libc::S_IFLNK | 0o777,
            Self::File(..) => libc::S_IFREG | 0o444,
            _ => libc::S_IFDIR | 0o555,
        }
    }
}

/// Returns the path in `/proc` that a descriptor stands for, given the target of its link.
pub(super) fn stood_for_by(link: &Path) -> Option<&Path> {
    let name = link.to_str()?.strip_prefix("/memfd:")?;
    name.strip_suffix(" (deleted)").map(Path::new)
}

impl Caller<'_, '_> {
    /// Looks up a path that passes through no link. An id that is not the tree's is absent, and any other name
    /// that is not offered is forbidden.
    pub(super) fn entry(&self, path: &Path) -> nix::Result<Entry> {
        let names = Vec::from_iter(path.to_str().ok_or(Errno::ENOENT)?.split('/').skip(2));
        let living = |id: &str| {
            let id = id.parse().map_err(|_| Errno::EACCES)?;
            self.ids.living(id).ok_or(Errno::ENOENT)
        };
        let (pid, tid) = (self.ids.shown_process(self.tid), self.ids.shown(self.tid));
        let (folder, rest) = match names[..] {
            [] => return Ok(Entry::Folder),
            ["self"] => return Ok(Entry::Alias(pid.to_string())),
            ["thread-self"] => return Ok(Entry::Alias(format!("{pid}/task/{tid}"))),
            ["cpuinfo"] => return Ok(Entry::File(Text::Processors, "/proc".into())),
            ["stat"] => return Ok(Entry::File(Text::IdleMachine, "/proc".into())),
            [process, "task"] => return Ok(Entry::Threads(self.ids.threads[&living(process)?])),
            [process, "task", thread, ref rest @ ..] => {
                let (process, thread) = (living(process)?, living(thread)?);
                if self.ids.threads[&process] != self.ids.threads[&thread] {
                    return Err(Errno::ENOENT);
                }
                (format!("/proc/{process}/task/{thread}"), rest)
            }
            [process, ref rest @ ..] => (format!("/proc/{}", living(process)?), rest),
        };
        match *rest {
            [] => Ok(Entry::Folder),
            ["fd"] => Ok(Entry::Descriptors(format!("{folder}/fd"))),
            ["fd", number] => {
                let number: u32 = number.parse().map_err(|_| Errno::ENOENT)?;
                let link = format!("{folder}/fd/{number}");
                readlink(link.as_str()).map(|_| Entry::Link(link))
            }
            [link @ ("cwd" | "exe" | "root")] => Ok(Entry::Link(format!("{folder}/{link}"))),
            [name] => Text::of_a_process(name)
                .map(|text| Entry::File(text, folder))
                .ok_or(Errno::EACCES),
            _ => Err(Errno::EACCES),
        }
    }

    pub(super) fn open_in_proc(&self, path: &Path, flags: OFlag) -> nix::Result<OwnedFd> {
        let entry = self.entry(path)?;
        if flags.contains(OFlag::O_DIRECTORY) && !entry.is_folder() {
            return Err(Errno::ENOTDIR);
        }
        let text = match entry {
            _ if flags.contains(OFlag::O_PATH) => Vec::new(),
            _ if flags.intersects(OFlag::O_ACCMODE | OFlag::O_TRUNC) => return Err(Errno::EACCES),
            Entry::Alias(_) | Entry::Link(_) => return Err(Errno::ELOOP),
            Entry::File(text, folder) => {
                text.make(&folder, self.ids, &self.setting.files, &self.state.peaks)?
            }
            _ => Vec::new(),
        };
        let file = memfd_create(path, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?;
        pwrite(&file, &text, 0)?;
        let seals = SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_WRITE;
        fcntl(&file, F_ADD_SEALS(seals))?;
        // Chromium checks that it is open only for reading.
        open(
            &own_link(file.as_fd()),
            OFlag::O_RDONLY | OFlag::O_CLOEXEC,
            Mode::empty(),
        )
    }

    /// Lists a folder's names, in the order of their numbers, and gives the type that they all have.
    pub(super) fn list_in_proc(&self, path: &Path) -> nix::Result<(Vec<i32>, u8)> {
        let (mut numbers, kind): (Vec<i32>, _) = match self.entry(path)? {
            Entry::Threads(process) => {
                let own = self.ids.threads.iter().filter(|it| *it.1 == process);
                (own.map(|it| self.ids.shown(*it.0)).collect(), libc::DT_DIR)
            }
            Entry::Descriptors(real) => {
                let all = fs::read_dir(real).map_err(|_| Errno::ENOENT)?.flatten();
                let numbers = all.filter_map(|it| it.file_name().to_str()?.parse().ok());
                (numbers.collect(), libc::DT_LNK)
            }
            Entry::Folder => return Err(Errno::EACCES),
            _ => return Err(Errno::ENOTDIR),
        };
        numbers.sort_unstable();
        Ok((numbers, kind))
    }

    /// Reads a link. The kernel names a pipe, a socket and a file that never had a name by its inode.
    pub(super) fn read_link_in_proc(&mut self, path: &Path) -> nix::Result<OsString> {
        let real = match self.entry(path)? {
            Entry::Alias(target) => return Ok(target.into()),
            Entry::Link(real) => real,
            _ => return Err(Errno::EINVAL),
        };
        let target = readlink(real.as_str())?;
        if let Some(path) = stood_for_by(Path::new(&target)) {
            return Ok(path.into());
        }
        let zone = self.setting.files.zone(Path::new(&target));
        let parts = target
            .to_str()
            .and_then(|it| it.strip_suffix(']')?.split_once(":["));
        let numbered = parts.filter(|(_, inode)| inode.bytes().all(|it| it.is_ascii_digit()));
        let (Zone::Anonymous, Some((kind, _))) = (zone, numbered) else {
            return Ok(texts::without_inode(&target));
        };
        let file = stat(real.as_str())?;
        let inode = self.state.inodes.of(zone, path, (file.st_dev, file.st_ino));
        Ok(format!("{kind}:[{}]", inode.number).into())
    }
}
