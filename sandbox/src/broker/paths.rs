//! A caller's path, and the file that it means, as a handle that cannot change under us.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, readlink};
use nix::sys::stat::Mode;

use super::{Caller, PathArgument, procfs, stand_ins};
use crate::files::Zone;
use crate::sys::own_link;

/// A `Named` holds a path argument, copied out of the caller's memory.
pub(super) struct Named {
    pub path: PathBuf,
    /// This file is used in place of the one at `path`.
    pub stand_in: Option<PathBuf>,
    pub directory: i32,
    pub follow: bool,
    /// This says whether the kernel will follow the path too. It knows no stand-in and no virtual id.
    pub is_for_kernel: bool,
}

pub(super) struct Found {
    pub handle: OwnedFd,
    /// This is the file's path with every link resolved.
    pub real: PathBuf,
    pub zone: Zone,
}

impl Named {
    /// Names a path that is no call's own argument. It is relative to the caller's working directory.
    pub fn from_path(path: &Path) -> Self {
        Self {
            path: path.into(),
            stand_in: None,
            directory: libc::AT_FDCWD,
            follow: true,
            is_for_kernel: false,
        }
    }

    pub fn for_kernel(self) -> Self {
        Self {
            stand_in: None,
            is_for_kernel: true,
            ..self
        }
    }

    pub fn is_descriptor(&self) -> bool {
        self.path.as_os_str().is_empty()
    }

    /// Returns the path that is to be followed.
    pub fn target(&self) -> &Path {
        self.stand_in.as_ref().unwrap_or(&self.path)
    }

    /// Splits the path into its folder and its last name, which keeps any slashes that follow it.
    pub fn split(&self) -> (Self, &OsStr) {
        let bytes = self.target().as_os_str().as_bytes();
        let end = bytes.iter().rposition(|&byte| byte != b'/');
        let slash = bytes[..end.unwrap_or(0)].iter().rposition(|&it| it == b'/');
        let (folder, name) = match end {
            Some(_) => bytes.split_at(slash.map_or(0, |at| at + 1)),
            None => (bytes, &b"."[..]),
        };
        let folder = Self {
            directory: self.directory,
            ..Self::from_path(Path::new(OsStr::from_bytes(&[folder, b"."].concat())))
        };
        (folder, OsStr::from_bytes(name))
    }
}

impl Found {
    /// Returns a path that leads to exactly this file, for calls that take no handle.
    pub fn pinned_path(&self) -> PathBuf {
        own_link(self.handle.as_fd())
    }

    pub fn describe(&self) -> String {
        self.real.to_string_lossy().into()
    }
}

impl Caller<'_, '_> {
    pub(super) fn name(&self, argument: PathArgument) -> nix::Result<Named> {
        let path = match argument.address {
            0 if argument.may_be_empty => PathBuf::new(),
            address => self.memory().read_path(address)?,
        };
        if path.as_os_str().is_empty() && !argument.may_be_empty {
            return Err(Errno::ENOENT);
        }
        Ok(Named {
            stand_in: stand_ins::for_shared_memory(self.setting, &path),
            path,
            directory: argument.directory,
            follow: argument.follow,
            is_for_kernel: false,
        })
    }

    /// Names a file that the caller is to read or examine, for which there may be a substitute.
    pub(super) fn name_to_read(&self, argument: PathArgument) -> nix::Result<Named> {
        let mut named = self.name(argument)?;
        if let Some(substitute) = stand_ins::substitute(self.setting, &named.path) {
            named.stand_in = Some(substitute.into());
        }
        Ok(named)
    }

    pub(super) fn find(&self, named: &Named) -> nix::Result<Found> {
        self.identify(self.walk(named, OFlag::O_PATH, Mode::empty())?)
    }

    /// Finds the zone of an open file. The kernel cannot name one that lies too deep, and that is not in `/proc`.
    pub(super) fn zone_of(&self, file: &OwnedFd) -> nix::Result<Option<Zone>> {
        match self.locate(file) {
            Err(Errno::ENAMETOOLONG) => Ok(None),
            located => located.map(|(zone, _)| Some(zone)),
        }
    }

    pub(super) fn identify(&self, handle: OwnedFd) -> nix::Result<Found> {
        let (zone, real) = self.locate(&handle)?;
        Ok(Found { handle, real, zone })
    }

    fn locate(&self, file: &OwnedFd) -> nix::Result<(Zone, PathBuf)> {
        let link = PathBuf::from(readlink(&own_link(file.as_fd()))?);
        Ok(match procfs::stood_for_by(&link) {
            Some(path) => (Zone::Proc, path.into()),
            None => (self.setting.files.zone(&link), link),
        })
    }
}
