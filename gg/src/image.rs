//! Inputs that are not uploaded: the toolchain's files, which the executor's machine must have too.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::Hash;
use crate::storage::Storage;

/// A file of up to this size is hashed every time. A larger one, such as the compiler, is hashed once and
/// then known by its size, time and inode.
const ALWAYS_HASHED_BYTES: u64 = 1 << 20;
const FOLDERS: [&str; 6] = ["/usr", "/lib", "/lib32", "/lib64", "/bin", "/sbin"];

pub(crate) fn holds(path: &Path) -> bool {
    FOLDERS.iter().any(|folder| path.starts_with(folder))
}

pub(crate) fn hash(storage: &dyn Storage, path: &Path) -> Result<Hash> {
    let file = path
        .metadata()
        .with_context(|| format!("cannot read {path:?}"))?;
    if file.len() <= ALWAYS_HASHED_BYTES {
        return Hash::of_file(path);
    }
    let identity = (
        path,
        file.len(),
        file.ino(),
        file.ctime(),
        file.ctime_nsec(),
    );
    let key = format!("hashes/{}", Hash::of(format!("{identity:?}").as_bytes())?);
    if let Some(known) = storage.recall(&key)? {
        return String::from_utf8_lossy(&known).parse();
    }
    let hash = Hash::of_file(path)?;
    storage.remember(&key, hash.as_str().as_bytes())?;
    Ok(hash)
}

pub(crate) fn check(storage: &dyn Storage, path: &Path, wanted: &Hash) -> Result<()> {
    ensure!(
        holds(path) && !path.iter().any(|part| part == ".."),
        "the name {path:?} leaves the working directory, and is not a file of the toolchain"
    );
    const ADVICE: &str =
        "give the executor's image the same packages as the machine that made the thunk";
    path.metadata()
        .with_context(|| format!("the toolchain lacks {path:?}; {ADVICE}"))?;
    let found = match wanted.size() <= ALWAYS_HASHED_BYTES {
        true => Hash::of_file(path),
        false => hash(storage, path),
    };
    let found = found.with_context(|| format!("cannot check the toolchain's {path:?}"))?;
    ensure!(
        found == *wanted,
        "the toolchain does not match: its {path:?} is {found}, and the thunk needs {wanted}; {ADVICE}"
    );
    Ok(())
}
