//! Room for recovery on the disk of an SQLite store.
//!
//! Actions leave some of the disk free. In case something else fills that, a file beside the store holds
//! more, until the operator needs it.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::posix_fallocate;
use nix::sys::statvfs::statvfs;

use super::{Database, DatabaseError};
use crate::sql;

/// Actions leave this many bytes free, and the reserve file holds `IN_THE_FILE`. Each is at most a sixteenth
/// of the disk.
const LEFT_FREE: i64 = 256 << 20;
const IN_THE_FILE: i64 = 16 << 20;
/// The write-ahead log is allowed this much room, which is more than it holds before SQLite folds it into the
/// file.
const IN_THE_LOG: i64 = 8 << 20;

struct Disk {
    free: i64,
    share: i64,
}

impl Disk {
    fn of(folder: &Path) -> Option<Self> {
        let found = statvfs(folder).ok().filter(|it| it.blocks() > 0)?;
        let bytes = |blocks: u64| i64::try_from(blocks.saturating_mul(found.fragment_size())).ok();
        Some(Self {
            free: bytes(found.blocks_available())?,
            share: bytes(found.blocks())? / 16,
        })
    }

    fn left_free(&self) -> i64 {
        self.share.min(LEFT_FREE)
    }

    fn in_the_file(&self) -> i64 {
        self.share.min(IN_THE_FILE)
    }
}

fn place(database: &Database) -> Option<(Disk, PathBuf)> {
    let file = database.file()?;
    Some((
        Disk::of(file.parent()?)?,
        file.with_added_extension("reserve"),
    ))
}

/// On a disk that is nearly full, keeps the log from taking room that the file will need for the same pages.
pub(crate) async fn fold_log(database: &Database) {
    if place(database).is_some_and(|(disk, _)| disk.free < disk.left_free() + IN_THE_LOG) {
        // If it fails, the log goes on growing.
        let _ = database.fetch(sql!("PRAGMA wal_checkpoint(PASSIVE)")).await;
    }
}

/// Says whether an action may add `bytes` to the store. A server's disk cannot be seen from here.
pub(crate) async fn leaves_room(database: &Database, bytes: i64) -> Result<bool, DatabaseError> {
    fold_log(database).await;
    let Some((disk, file)) = place(database) else {
        return Ok(true);
    };
    // They go into the log first, and then into the file.
    let beyond = disk.free - 2 * bytes - disk.left_free();
    if beyond >= 2 * disk.in_the_file() && !file.exists() && set_aside(&file, &disk).is_err() {
        // It is tried again with the next write.
        let _ = fs::remove_file(&file);
    }
    if beyond >= 0 {
        return Ok(true);
    }
    // The file never shrinks, and what is deleted leaves pages in it to be used again.
    let select =
        sql!("SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size");
    let rows = database.fetch(select).await?;
    let reusable = rows.first().map_or(Ok(0), |row| row.integer(0))?;
    Ok(beyond + reusable >= 0 && disk.free - bytes >= disk.left_free() / 2)
}

/// Says whether an action may add a file of `bytes` to this folder.
pub(crate) fn leaves_room_in(folder: &Path, bytes: usize) -> bool {
    Disk::of(folder).is_none_or(|disk| disk.free - bytes as i64 >= disk.left_free())
}

fn set_aside(file: &Path, disk: &Disk) -> io::Result<()> {
    let file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(file)?;
    Ok(posix_fallocate(&file, 0, disk.in_the_file())?)
}

/// Deletes the reserve file if the disk is full. Call it before what must be written even then.
pub fn release_reserve(database: &Database) {
    if let Some((disk, file)) = place(database)
        && disk.free < disk.in_the_file() / 2
    {
        // It may be gone already.
        let _ = fs::remove_file(file);
    }
}
