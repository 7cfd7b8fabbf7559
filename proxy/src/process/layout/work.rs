//! The temporary folder that holds one proxy's code, runtime files and scratch directory.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::{Folders, substitutes};
use crate::language;

const PREFIX: &str = "trapeze-work-";

/// A `WorkFolder` is the temporary folder in which one proxy keeps its sandbox's files. It is deleted when it
/// is dropped. That of a proxy that was killed is deleted by the next one.
pub(super) struct WorkFolder {
    path: PathBuf,
    _in_use: File,
}

impl WorkFolder {
    pub fn create(parent: &Path, authority: &str) -> Result<Self> {
        remove_abandoned(parent);
        Self::fill(parent, authority)
            .with_context(|| format!("cannot make a working folder in {parent:?}"))
    }

    fn fill(parent: &Path, authority: &str) -> Result<Self> {
        let path = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(PermissionsExt::from_mode(0o700))
            .tempdir_in(parent.canonicalize()?)?
            .keep();
        let in_use = File::open(&path)?;
        in_use.lock()?;
        let work = Self {
            path,
            _in_use: in_use,
        };
        if let Some(group) = trapeze_sandbox::sandbox_user() {
            chown(&work.path, None, Some(group))
                .context("cannot give it to the sandbox's user (it takes CAP_CHOWN)")?;
            set_mode(&work.path, 0o710)?;
        }
        let Folders {
            code,
            runtime,
            scratch,
        } = work.folders();
        for folder in [&code, &runtime, &scratch, &work.mount_point()] {
            fs::create_dir(folder)?;
            set_mode(folder, if *folder == scratch { 0o700 } else { 0o755 })?;
        }
        work.trust(authority)?;
        for (name, content) in language::ALL.iter().flat_map(|it| it.runtime_files()) {
            write_readable(&runtime, Path::new(name), content)?;
        }
        Ok(work)
    }

    /// Writes the files that lead actions to the shim, with the certificates that they trust.
    pub fn trust(&self, authorities: &str) -> std::io::Result<()> {
        let runtime = self.folders().runtime;
        let mut files = substitutes::files(authorities).into_iter();
        files.try_for_each(|(name, content)| write_readable(&runtime, Path::new(name), &content))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn folders(&self) -> Folders {
        Folders {
            code: self.path.join("action"),
            runtime: self.path.join("runtime"),
            scratch: self.path.join("scratch"),
        }
    }

    pub fn mount_point(&self) -> PathBuf {
        self.path.join("root")
    }
}

impl Drop for WorkFolder {
    fn drop(&mut self) {
        remove(&self.path);
    }
}

/// Writes a file below `root`. It, and any folder made for it, can be read by the sandbox's user.
fn write_readable(root: &Path, name: &Path, content: &[u8]) -> std::io::Result<()> {
    let mut folder = root.to_owned();
    for part in name.parent().into_iter().flatten() {
        folder.push(part);
        if !folder.exists() {
            fs::create_dir(&folder)?;
            set_mode(&folder, 0o755)?;
        }
    }
    fs::write(root.join(name), content)?;
    set_mode(&root.join(name), 0o644)
}

fn set_mode(path: &Path, mode: u32) -> std::io::Result<()> {
    fs::set_permissions(path, PermissionsExt::from_mode(mode))
}

/// Removes a work folder. What cannot be removed now is tried again at the next start.
fn remove(folder: &Path) {
    if trapeze_sandbox::purge(folder).is_ok() {
        let _ = fs::remove_dir(folder);
    }
}

fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry
                .metadata()
                .is_ok_and(|found| found.is_dir() && found.uid() == geteuid().as_raw());
        // A folder is locked before anything is put in it.
        if is_ours
            && entry.path().join("runtime").exists()
            && let Ok(folder) = File::open(entry.path())
            && folder.try_lock().is_ok()
        {
            remove(&entry.path());
        }
    }
}
