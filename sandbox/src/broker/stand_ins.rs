//! Files that are used in place of the ones that a tree names.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::files::Zone;
use crate::setting::Setting;

/// POSIX semaphores and shared memory are files in `/dev/shm`, which outlives the tree. This maps such a path
/// to one in the scratch directory, unless it leads to the sandbox's own folders.
pub(super) fn for_shared_memory(setting: &Setting, path: &Path) -> Option<PathBuf> {
    let name = path.as_os_str().as_bytes().strip_prefix(b"/dev/shm/")?;
    let file = [b".shm-", name].concat();
    (!name.is_empty() && setting.files.zone(path) == Zone::Hidden)
        .then(|| setting.files.scratch.join(OsStr::from_bytes(&file)))
}

/// Returns the file that the caller supplies in place of the machine's, such as `/etc/resolv.conf`. Programs
/// that take no setting find the shim through these. What the tree has written itself is left alone.
pub(super) fn substitute<'a>(setting: &'a Setting, path: &Path) -> Option<&'a Path> {
    let (name, mut substitutes) = (path.file_name()?.as_bytes(), setting.substitutes.iter());
    // The first test is only quicker.
    let (_, file) = substitutes.find(|(ending, _)| {
        ending.as_os_str().as_bytes().ends_with(name) && path.ends_with(ending)
    })?;
    (path.is_absolute() && setting.files.zone(path) != Zone::Scratch).then_some(file)
}
