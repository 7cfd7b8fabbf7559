//! Keeps an archive's `.pyc` files valid.
//!
//! One counts only if it states its source's time to the second, and a plain zip keeps only even seconds.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

/// Gives each source file under `root` the time that its `.pyc` states, if that is one second away.
pub(super) fn restore_odd_seconds(root: &Path) -> io::Result<()> {
    let mut pending = vec![root.to_owned()];
    while let Some(folder) = pending.pop() {
        let is_cache = folder.ends_with("__pycache__");
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            let kind = entry.file_type()?;
            if kind.is_dir() {
                pending.push(entry.path());
            } else if is_cache && kind.is_file() {
                // Python ignores a file that is broken or has no source, and so does this.
                let _ = restore(&entry.path(), &folder);
            }
        }
    }
    Ok(())
}

fn restore(bytecode: &Path, cache: &Path) -> io::Result<()> {
    let mut header = [[0; 4]; 4];
    File::open(bytecode)?.read_exact(header.as_flattened_mut())?;
    let [_version, flags, time, size] = header.map(|word| u64::from(u32::from_le_bytes(word)));
    let source = cache
        .with_file_name(bytecode.file_prefix().unwrap_or_default())
        .with_extension("py");
    let found = source.symlink_metadata()?;
    let is_rounded = found.mtime().abs_diff(time.cast_signed()) == 1 && time % 2 == 1;
    if flags == 0 && found.is_file() && found.len() == size && is_rounded {
        File::open(source)?.set_modified(UNIX_EPOCH + Duration::from_secs(time))?;
    }
    Ok(())
}
