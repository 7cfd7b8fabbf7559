//! The folders in which targets keep their files.

use tempfile::TempDir;

/// Makes a temporary folder. Unless `$TMPDIR` is set, it is in memory, so that no input waits for a disk.
pub fn temporary() -> TempDir {
    let parent = std::env::var_os("TMPDIR").unwrap_or("/dev/shm".into());
    tempfile::tempdir_in(std::fs::canonicalize(parent).unwrap()).unwrap()
}
