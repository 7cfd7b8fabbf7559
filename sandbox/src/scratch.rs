//! Emptying and measuring a directory whose contents hostile code has arranged.

use std::ffi::{CStr, CString};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat, renameat};
use nix::sys::stat::{FchmodatFlags, FileStat, Mode, fchmodat, fstat, fstatat};
use nix::unistd::{UnlinkatFlags, unlinkat};

use crate::Error;
use crate::error::During;

const LIST: OFlag = OFlag::O_DIRECTORY
    .union(OFlag::O_NOFOLLOW)
    .union(OFlag::O_CLOEXEC);

/// A file is charged at least this much, so that the size limit also bounds the number of entries.
const ENTRY_BYTES: u64 = 4096;

/// Folders may nest this deep. Anything deeper counts as over the limit, as measuring takes a descriptor per
/// level.
const MAX_DEPTH: usize = 256;

/// Deletes everything in `directory`, whatever its depth and modes. Nothing may be writing to it.
pub fn purge(directory: &Path) -> Result<(), Error> {
    openat(AT_FDCWD, directory, LIST, Mode::empty())
        .and_then(|root| empty(root.as_fd()))
        .during(format_args!("purge {directory:?}"))
}

/// Empties `root`. It lifts the subfolders of each folder up into the root instead of descending,
/// so that depth costs neither stack, descriptors nor path length.
fn empty(root: BorrowedFd<'_>) -> nix::Result<()> {
    let mut folders = unlink_files(root)?;
    let mut lifted = 0_u64;
    while let Some(name) = folders.pop() {
        let folder = openat(root, name.as_c_str(), LIST, Mode::empty())?;
        for subfolder in unlink_files(folder.as_fd())? {
            let free_name = loop {
                lifted += 1;
                let name = CString::new(format!("purge-{lifted}")).map_err(|_| Errno::EINVAL)?;
                match fstatat(root, name.as_c_str(), AtFlags::AT_SYMLINK_NOFOLLOW) {
                    Err(Errno::ENOENT) => break name,
                    taken => taken?,
                };
            };
            renameat(&folder, subfolder.as_c_str(), root, free_name.as_c_str())?;
            folders.push(free_name);
        }
        unlinkat(root, name.as_c_str(), UnlinkatFlags::RemoveDir)?;
    }
    Ok(())
}

/// Deletes all that a folder holds except its subfolders, which it makes accessible and returns.
fn unlink_files(folder: BorrowedFd<'_>) -> nix::Result<Vec<CString>> {
    let mut subfolders = Vec::new();
    for name in names(Dir::openat(folder, ".", LIST, Mode::empty())?)? {
        match unlinkat(folder, name.as_c_str(), UnlinkatFlags::NoRemoveDir) {
            Err(Errno::EISDIR) => {
                fchmodat(
                    folder,
                    name.as_c_str(),
                    Mode::S_IRWXU,
                    FchmodatFlags::FollowSymlink,
                )?;
                subfolders.push(name);
            }
            unlinked => unlinked?,
        }
    }
    Ok(subfolders)
}

fn names(mut folder: Dir) -> nix::Result<Vec<CString>> {
    folder
        .iter()
        .map(|entry| entry.map(|entry| entry.file_name().to_owned()))
        .filter(|name| !matches!(name.as_ref().map(|name| name.to_bytes()), Ok(b"." | b"..")))
        .collect()
}

pub(crate) fn charge(status: &FileStat) -> u64 {
    (status.st_blocks.cast_unsigned() * 512).max(ENTRY_BYTES)
}

/// Returns the bytes in use under `directory`, which may be changing. Stops counting beyond `enough`.
pub(crate) fn measure(directory: &Path, enough: u64) -> u64 {
    let mut total = 0;
    if let Ok(root) = openat(AT_FDCWD, directory, LIST, Mode::empty()) {
        add_up(&root, 0, enough, &mut total);
    }
    total
}

fn add_up(folder: &OwnedFd, depth: usize, enough: u64, total: &mut u64) {
    if depth > MAX_DEPTH {
        *total = u64::MAX;
        return;
    }
    let listing = Dir::openat(folder, ".", LIST, Mode::empty()).and_then(names);
    // An entry that cannot be examined has been removed since it was listed.
    for name in listing.unwrap_or_default() {
        if *total > enough {
            return;
        }
        match fstatat(folder, name.as_c_str(), AtFlags::AT_SYMLINK_NOFOLLOW) {
            Ok(status) if !is_folder(&status) => *total += share(&status),
            Ok(_) => add_subfolder(folder, &name, depth + 1, enough, total),
            Err(_) => {}
        }
    }
}

/// Adds a subfolder's size to `total`. It is examined again through a handle, as its name may have
/// passed to another file.
fn add_subfolder(parent: &OwnedFd, name: &CStr, depth: usize, enough: u64, total: &mut u64) {
    let flags = OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
    let Ok(entry) = openat(parent, name, flags, Mode::empty()) else {
        return;
    };
    match fstat(&entry) {
        Ok(status) if is_folder(&status) => {
            *total += charge(&status);
            while_listable(&entry, &status, || add_up(&entry, depth, enough, total));
        }
        Ok(status) => *total += share(&status),
        Err(_) => {}
    }
}

fn is_folder(status: &FileStat) -> bool {
    status.st_mode & libc::S_IFMT == libc::S_IFDIR
}

/// Returns the part of a file's charge that falls on one of its hard links.
fn share(status: &FileStat) -> u64 {
    (charge(status) / status.st_nlink.max(1)).max(ENTRY_BYTES)
}

/// Runs `visit` with the folder made listable, and then restores its mode. The tree cannot change
/// the mode meanwhile: its `chmod` calls wait for this same thread.
fn while_listable(folder: &OwnedFd, status: &FileStat, visit: impl FnOnce()) {
    let mode = Mode::from_bits_truncate(status.st_mode);
    let needed = Mode::S_IRUSR | Mode::S_IXUSR;
    if mode.contains(needed) {
        return visit();
    }
    let path = format!("/proc/self/fd/{}", folder.as_raw_fd());
    let set = |mode| fchmodat(AT_FDCWD, path.as_str(), mode, FchmodatFlags::FollowSymlink);
    if set(mode | needed).is_ok() {
        visit();
        // The same call has just succeeded.
        let _ = set(mode);
    }
}
