//! Copies a folder of this machine into a [`Tree`], so that the action sees what a zip would hold.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::tree::Tree;

pub(super) fn copy(root: &Path, tree: &mut Tree<'_>) -> Result<()> {
    let mut pending = vec![PathBuf::new()];
    while let Some(folder) = pending.pop() {
        let unreadable = |name: &Path| format!("cannot read {:?}", root.join(name));
        for entry in fs::read_dir(root.join(&folder)).with_context(|| unreadable(&folder))? {
            let entry = entry?;
            let (name, found) = (folder.join(entry.file_name()), entry.metadata()?);
            if found.is_dir() && entry.file_name() != ".git" {
                tree.add_folder(&name)?;
                pending.push(name);
            } else if found.is_symlink() {
                tree.add_link(&name, &fs::read_link(entry.path())?)?;
            } else if found.is_file() {
                let file = File::open(entry.path()).with_context(|| unreadable(&name))?;
                let executable = found.permissions().mode() & 0o111 != 0;
                tree.add_file(&name, file, executable, found.modified().ok())?;
            }
        }
    }
    Ok(())
}
