//! POSIX semaphores and shared memory are files in `/dev/shm`, which outlives the tree. They are
//! kept in the scratch directory instead.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{self, AT_FDCWD, AtFlags, OFlag};
use nix::sys::stat::Mode;
use nix::unistd::{linkat, unlink};

use super::{BrokerReply, Outcome};
use crate::setting::Setting;

/// Maps a path in `/dev/shm` to the file that stands in for it. That is always directly in the
/// scratch directory, so no link can lie on the way to it.
pub(super) fn stand_in(setting: &Setting, path: &Path) -> Option<PathBuf> {
    let name = path.as_os_str().as_bytes().strip_prefix(b"/dev/shm/")?;
    if name.is_empty() || name.contains(&b'/') {
        return None;
    }
    let mut file = OsString::from(".shm-");
    file.push(std::ffi::OsStr::from_bytes(name));
    Some(setting.files.scratch.join(file))
}

pub(super) fn open(stand_in: &Path, flags: i32) -> Outcome {
    let asked = OFlag::from_bits_truncate(flags);
    let kept = OFlag::O_ACCMODE | OFlag::O_APPEND | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_TRUNC;
    // The tree may have put a link or a FIFO under that name.
    let safe = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
    Ok(BrokerReply::Descriptor {
        file: fcntl::open(stand_in, asked & kept | safe, Mode::S_IRUSR | Mode::S_IWUSR)?,
        close_on_exec: asked.contains(OFlag::O_CLOEXEC),
    })
}

pub(super) fn link(from: &Path, to: &Path) -> Outcome {
    linkat(AT_FDCWD, from, AT_FDCWD, to, AtFlags::empty()).map(|()| BrokerReply::Done)
}

pub(super) fn remove(stand_in: &Path) -> Outcome {
    unlink(stand_in).map(|()| BrokerReply::Done)
}
