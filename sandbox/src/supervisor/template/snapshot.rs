//! The files that a template left in the scratch directory, made anew for each of its copies.
//!
//! Both taking and restoring happen while no sandboxed code runs.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{UtimensatFlags, utimensat};
use nix::sys::time::TimeSpec;

/// A snapshot may be this large. The limit is small because the snapshot is kept in the supervisor's memory.
const MAX_MEGABYTES: u64 = 8;
const MAX_ENTRIES: usize = 1000;

/// A `Snapshot` holds the contents of the scratch directory, with each folder before what it holds.
pub struct Snapshot(Vec<Entry>);

struct Entry {
    path: PathBuf,
    content: Content,
    permissions: Permissions,
    modified: TimeSpec,
}

enum Content {
    Folder,
    File(Vec<u8>),
    Link(PathBuf),
}

impl Snapshot {
    /// Copies the scratch directory into memory. The error completes "the action …".
    pub fn take(scratch: &Path) -> Result<Self, String> {
        let taken = walk(scratch).map(Self);
        taken.map_err(|error| {
            format!("leaves files in the scratch directory that cannot be copied: {error}")
        })
    }

    pub fn restore(&self) -> nix::Result<()> {
        let errno = |error: io::Error| Errno::try_from(error).unwrap_or(Errno::EIO);
        for Entry { path, content, .. } in &self.0 {
            match content {
                Content::Folder => fs::create_dir(path),
                Content::File(bytes) => fs::write(path, bytes),
                Content::Link(target) => symlink(target, path),
            }
            .map_err(errno)?;
        }
        for entry in self.0.iter().rev() {
            let (path, time) = (&entry.path, &entry.modified);
            utimensat(AT_FDCWD, path, time, time, UtimensatFlags::NoFollowSymlink)?;
            if !matches!(entry.content, Content::Link(_)) {
                fs::set_permissions(path, entry.permissions.clone()).map_err(errno)?;
            }
        }
        Ok(())
    }
}

fn walk(scratch: &Path) -> io::Result<Vec<Entry>> {
    let (mut entries, mut bytes) = (Vec::new(), 0_u64);
    let mut folders = vec![scratch.to_owned()];
    while let Some(folder) = folders.pop() {
        for found in fs::read_dir(folder)? {
            let path = found?.path();
            let status = path.symlink_metadata()?;
            bytes = bytes.saturating_add(status.len());
            if entries.len() == MAX_ENTRIES || bytes > MAX_MEGABYTES << 20 {
                let limit = format!("there are more than {MAX_ENTRIES}, or {MAX_MEGABYTES} MB");
                return Err(io::Error::other(limit));
            }
            let content = if status.is_dir() {
                folders.push(path.clone());
                Content::Folder
            } else if status.is_symlink() {
                Content::Link(fs::read_link(&path)?)
            } else if status.is_file() && status.nlink() == 1 {
                Content::File(fs::read(&path)?)
            } else {
                return Err(io::Error::other(format!(
                    "{path:?} is a socket, a FIFO or a hard link"
                )));
            };
            entries.push(Entry {
                path,
                content,
                permissions: status.permissions(),
                modified: TimeSpec::new(status.mtime(), status.mtime_nsec()),
            });
        }
    }
    Ok(entries)
}
