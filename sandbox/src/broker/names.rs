//! Makes, removes and reads names for the caller. As with opening a file, Landlock decides what is allowed.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, readlinkat};
use nix::sys::stat::{Mode, SFlag, fstatat, mkdirat, mknodat};
use nix::unistd::{AccessFlags, UnlinkatFlags, access, linkat, symlinkat, truncate, unlinkat};

use super::paths::Named;
use super::{BrokerReply, Caller, Outcome, PathArgument};
use crate::call::NewFile;
use crate::files::Zone;
use crate::network::FileId;
use crate::sys::{self, own_link};

impl Caller<'_, '_> {
    pub(super) fn create(&mut self, path: PathArgument, new: NewFile) -> Outcome {
        let named = self.name(path)?;
        let made = self.make(&named, |caller, folder, name| match new {
            NewFile::Folder { mode } => mkdirat(folder, name, caller.masked(mode)),
            NewFile::Node { mode } => {
                let kind = SFlag::from_bits_retain(mode & libc::S_IFMT);
                // Only `bind` makes a socket's file.
                if kind == SFlag::S_IFSOCK {
                    return Err(Errno::EACCES);
                }
                mknodat(folder, name, kind, caller.masked(mode), 0)
            }
            NewFile::Link { target } => {
                symlinkat(&caller.memory().read_path(target)?, folder, name)
            }
        });
        self.explained(made.map(drop), &named, false, true)
    }

    /// Has `make` create a file, in the folder and under the name that `named` gives.
    pub(super) fn make(
        &mut self,
        named: &Named,
        make: impl FnOnce(&Self, &OwnedFd, &OsStr) -> nix::Result<()>,
    ) -> nix::Result<FileId> {
        let (folder, name) = self.folder_and_name(named)?;
        make(self, &folder, name)?;
        let status = fstatat(&folder, name, AtFlags::AT_SYMLINK_NOFOLLOW)?;
        let file = (status.st_dev, status.st_ino);
        self.state.inodes.note_new(file);
        Ok(file)
    }

    pub(super) fn remove(&mut self, path: PathArgument, flags: i32) -> Outcome {
        let how = match flags {
            0 => UnlinkatFlags::NoRemoveDir,
            libc::AT_REMOVEDIR => UnlinkatFlags::RemoveDir,
            _ => return Err(Errno::EINVAL),
        };
        let named = self.name(path)?;
        let place = self.folder_and_name(&named);
        let removed = place.and_then(|(folder, name)| unlinkat(folder, name, how));
        self.explained(removed, &named, true, false)
    }

    pub(super) fn link(&mut self, from: PathArgument, to: PathArgument) -> Outcome {
        self.with_two_names(from, to, |caller, from, folder, name| {
            let file = caller.walk(from, OFlag::O_PATH, Mode::empty())?;
            let follow = AtFlags::AT_SYMLINK_FOLLOW;
            linkat(AT_FDCWD, &own_link(file.as_fd()), folder, name, follow)
        })
    }

    pub(super) fn rename(&mut self, from: PathArgument, to: PathArgument, flags: u32) -> Outcome {
        // A whiteout is a new file, which `make` has not noted.
        if flags & libc::RENAME_WHITEOUT != 0 {
            return Err(Errno::EINVAL);
        }
        self.with_two_names(from, to, |caller, from, folder, name| {
            let (old_folder, old_name) = caller.folder_and_name(from)?;
            sys::rename(
                (old_folder.as_fd(), old_name),
                (folder.as_fd(), name),
                flags,
            )
        })
    }

    pub(super) fn truncate(&mut self, path: PathArgument, length: i64) -> Outcome {
        if length > self.setting.limits.scratch_bytes.cast_signed() {
            return Err(Errno::EFBIG);
        }
        let named = self.name(path)?;
        let found = self.find(&named);
        let truncated = found.and_then(|found| match found.zone {
            Zone::Proc => Err(Errno::EACCES),
            _ => truncate(&found.pinned_path(), length),
        });
        self.explained(truncated, &named, true, false)
    }

    /// Serves `access`, to which a hidden file looks absent. A program that is told a file is
    /// readable gives up when it then cannot open it.
    pub(super) fn access(&mut self, path: PathArgument, mode: i32) -> Outcome {
        let mode = AccessFlags::from_bits(mode).ok_or(Errno::EINVAL)?;
        let found = self.find(&self.name_to_read(path)?)?;
        match found.zone {
            Zone::Hidden => Err(Errno::ENOENT),
            Zone::Proc if mode.contains(AccessFlags::W_OK) => Err(Errno::EACCES),
            _ => access(&found.pinned_path(), mode).map(|()| BrokerReply::Done),
        }
    }

    pub(super) fn read_link(&mut self, path: PathArgument, out: u64, room: i32) -> Outcome {
        let room = usize::try_from(room).ok().filter(|&room| room > 0);
        let (room, named) = (room.ok_or(Errno::EINVAL)?, self.name(path)?);
        if self.state.plain_paths.contains(named.path.as_os_str()) {
            return Err(Errno::EINVAL);
        }
        let handle = self.walk(&named, OFlag::O_PATH, Mode::empty())?;
        let target = match readlinkat(&handle, "") {
            Ok(target) => target,
            Err(_) => match self.identify(handle)? {
                found if found.zone == Zone::Proc => self.read_link_in_proc(&found.real)?,
                _ if named.is_descriptor() => return Err(Errno::ENOENT),
                found => {
                    let is_fixed = matches!(found.zone, Zone::Readable | Zone::Ancestor);
                    if is_fixed && found.real.as_os_str() == named.path {
                        self.state.plain_paths.insert(found.real.into());
                    }
                    return Err(Errno::EINVAL);
                }
            },
        };
        let target = &target.as_bytes()[..target.len().min(room)];
        self.memory().write_bytes(out, target)?;
        Ok(BrokerReply::Value(target.len() as i64))
    }

    /// Opens the folder that holds a path's last name. No call that takes the two follows that name if it is a
    /// link.
    fn folder_and_name<'n>(&self, named: &'n Named) -> nix::Result<(OwnedFd, &'n OsStr)> {
        let (folder, name) = named.split();
        Ok((self.walk(&folder, OFlag::O_PATH, Mode::empty())?, name))
    }

    fn with_two_names(
        &mut self,
        from: PathArgument,
        to: PathArgument,
        call: impl FnOnce(&Self, &Named, &OwnedFd, &OsStr) -> nix::Result<()>,
    ) -> Outcome {
        let (from, to) = (self.name(from)?, self.name(to)?);
        let place = self.folder_and_name(&to);
        let outcome = place.and_then(|(folder, name)| call(self, &from, &folder, name));
        let outcome = self.explained(outcome, &from, true, false);
        self.explained(outcome.map(drop), &to, true, true)
    }

    /// Passes a call's outcome on, and reports it if it is a refusal. See [`Self::explain_change`].
    fn explained(
        &mut self,
        outcome: nix::Result<()>,
        named: &Named,
        if_present: bool,
        if_absent: bool,
    ) -> Outcome {
        if outcome.is_err() {
            self.explain_change(named, if_present, if_absent);
        }
        outcome.map(|()| BrokerReply::Done)
    }
}
