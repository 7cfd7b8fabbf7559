//! Notices when the files that an application was read from have changed.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

/// A `Fingerprint` differs after any change to a file, or to what a folder holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Sources(BTreeMap<PathBuf, Fingerprint>);

impl Fingerprint {
    pub fn of(path: &Path) -> Self {
        let mut hasher = DefaultHasher::new();
        let entries = WalkDir::new(path).sort_by_file_name().into_iter();
        for entry in entries.filter_entry(|e| e.file_name() != ".git").flatten() {
            // The root may be a link, which is followed.
            let found = match entry.depth() {
                0 => path.metadata().ok(),
                _ => entry.metadata().ok(),
            };
            entry.path().hash(&mut hasher);
            let file = found.filter(|found| !found.is_dir());
            file.as_ref().map(stamp).hash(&mut hasher);
        }
        // A single file's samples lie beside it.
        let samples = trapeze_proxy::samples_file(path).metadata().ok();
        samples.as_ref().map(stamp).hash(&mut hasher);
        Self(hasher.finish())
    }
}

fn stamp(file: &Metadata) -> (u64, u64, i64, i64) {
    (file.ino(), file.len(), file.ctime(), file.ctime_nsec())
}

impl Sources {
    /// Records the state of `path`, which need not exist. Call it before reading, so that no change
    /// is missed.
    pub fn note(&mut self, path: &Path) {
        self.0
            .entry(path.into())
            .or_insert_with(|| Fingerprint::of(path));
    }

    /// Returns the same paths with their current stamps.
    pub fn again(&self) -> Self {
        let stamps = self
            .0
            .keys()
            .map(|path| (path.clone(), Fingerprint::of(path)));
        Self(stamps.collect())
    }
}
