//! Finds the file that a caller's path means, as a handle that cannot change under us.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, open, openat2, readlink};
use nix::sys::stat::Mode;

use super::{Caller, PathArgument, shared_memory, substitutes};
use crate::files::Zone;

const HANDLE: OFlag = OFlag::O_PATH.union(OFlag::O_CLOEXEC);

/// A `Named` holds a path argument, copied out of the caller's memory.
pub(super) struct Named {
    pub path: PathBuf,
    argument: PathArgument,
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
            argument: PathArgument::new(libc::AT_FDCWD, 0),
        }
    }

    pub fn is_descriptor(&self) -> bool {
        self.path.as_os_str().is_empty()
    }

    /// Says whether an absolute path passes through no symbolic link, as far as it exists.
    pub fn passes_no_link(&self) -> bool {
        let how = OpenHow::new()
            .flags(HANDLE)
            .resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
        matches!(
            openat2(AT_FDCWD, &self.path, how),
            Ok(_) | Err(Errno::ENOENT)
        )
    }

    /// Returns the folder in which the call would create this name.
    pub fn parent(&self) -> Self {
        let parent = self.path.parent().unwrap_or(&self.path);
        Self {
            path: parent.join("."),
            argument: PathArgument::new(self.argument.directory, 0),
        }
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
        if path.starts_with("self") && self.stands_for_proc(argument.directory) {
            let path = Path::new("/proc").join(path);
            return Ok(Named { path, argument });
        }
        Ok(Named { path, argument })
    }

    pub(super) fn find(&self, named: &Named) -> nix::Result<Found> {
        let handle = self.open_handle(named)?;
        let real = PathBuf::from(readlink(&own_link(handle.as_fd()))?);
        let zone = self.setting.files.zone(&real);
        Ok(Found { handle, real, zone })
    }

    fn open_handle(&self, named: &Named) -> nix::Result<OwnedFd> {
        let Named { path, argument } = named;
        let follow = argument.follow;
        if let Some(stand_in) = shared_memory::stand_in(self.setting, path) {
            return walk(AT_FDCWD, &stand_in, follow);
        }
        if let Some(stand_in) = substitutes::stand_in(self.setting, path) {
            return walk(AT_FDCWD, stand_in, follow);
        }
        let (start, rest) = match through_own_proc(path) {
            Some((link, rest)) if follow || !rest.as_os_str().is_empty() => {
                (self.follow_proc_link(&link)?, rest)
            }
            _ if path.is_absolute() => return walk(AT_FDCWD, path, follow),
            _ if argument.directory == libc::AT_FDCWD => {
                (self.follow_proc_link("cwd")?, path.as_path())
            }
            _ => (self.descriptor(argument.directory)?, path.as_path()),
        };
        if rest.as_os_str().is_empty() {
            return Ok(start);
        }
        walk(start.as_fd(), rest, follow)
    }

    pub(super) fn descriptor(&self, number: i32) -> nix::Result<OwnedFd> {
        self.follow_proc_link(&format!("fd/{number}"))
            .map_err(|_| Errno::EBADF)
    }

    fn follow_proc_link(&self, link: &str) -> nix::Result<OwnedFd> {
        open(
            format!("/proc/{}/{link}", self.tid).as_str(),
            HANDLE,
            Mode::empty(),
        )
    }
}

/// Opens a handle on `path` from `start`. Links under `/proc` are not followed: `/proc/self` would
/// be the supervisor.
fn walk(start: BorrowedFd<'_>, path: &Path, follow: bool) -> nix::Result<OwnedFd> {
    let flags = if follow {
        HANDLE
    } else {
        HANDLE | OFlag::O_NOFOLLOW
    };
    let how = OpenHow::new()
        .flags(flags)
        .resolve(ResolveFlag::RESOLVE_NO_MAGICLINKS);
    openat2(start, path, how)
}

fn own_link(handle: BorrowedFd<'_>) -> PathBuf {
    format!("/proc/self/fd/{}", handle.as_raw_fd()).into()
}

/// Splits a path such as `/dev/fd/3/x` into the caller's link, `fd/3`, and the rest.
fn through_own_proc(path: &Path) -> Option<(String, &Path)> {
    const LINKS: [(&str, &str); 5] = [
        ("/dev/stdin", "fd/0"),
        ("/dev/stdout", "fd/1"),
        ("/dev/stderr", "fd/2"),
        ("/proc/self/cwd", "cwd"),
        ("/proc/self/exe", "exe"),
    ];
    let bytes = path.as_os_str().as_bytes();
    if !(bytes.starts_with(b"/dev/") || bytes.starts_with(b"/proc/")) {
        return None;
    }
    let fixed =
        |(prefix, link): &(&str, &str)| Some(((*link).into(), path.strip_prefix(prefix).ok()?));
    LINKS.iter().find_map(fixed).or_else(|| {
        let below = path
            .strip_prefix("/proc/self/fd")
            .or_else(|_| path.strip_prefix("/dev/fd"));
        let mut parts = below.ok()?.components();
        let number: u32 = parts.next()?.as_os_str().to_str()?.parse().ok()?;
        Some((format!("fd/{number}"), parts.as_path()))
    })
}
