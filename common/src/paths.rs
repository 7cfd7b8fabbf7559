//! Resolves paths, so that two of them can be compared.

use std::path::{self, Path, PathBuf};

/// Makes `path` absolute, and resolves the links in as much of it as exists.
pub fn resolve(path: &Path) -> PathBuf {
    let path = path::absolute(path).unwrap_or_else(|_| path.into());
    let mut resolved = PathBuf::new();
    for part in &path {
        if part == ".." {
            resolved.pop();
        } else {
            resolved.push(part);
            if resolved.is_symlink() {
                resolved = resolved.canonicalize().unwrap_or(resolved);
            }
        }
    }
    resolved
}
