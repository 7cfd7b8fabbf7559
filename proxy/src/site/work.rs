//! The temporary folder that holds one proxy's code, runtime files and scratch directory.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::Folders;

const PREFIX: &str = "trapeze-work-";
/// In the runtime folder: the certificate that the shim's TLS connections chain to.
pub(crate) const AUTHORITY_FILE: &str = "authority.pem";

macro_rules! embedded {
    ($($name:literal at $place:literal),* $(,)?) => {
        [$(($place, include_bytes!(concat!("../../node/", $name)).as_slice())),*]
    };
}

const RUNTIME_FILES: &[(&str, &[u8])] = &embedded![
    "addon.js" at "addon.js",
    "channel.js" at "channel.js",
    "compiling.js" at "compiling.js",
    "entry.js" at "entry.js",
    "random.js" at "random.js",
    "rehearsal.js" at "rehearsal.js",
    "runner.js" at "runner.js",
    "sdk.js" at "sdk.js",
    "start.js" at "start.js",
    "template.js" at "template.js",
    "threads.js" at "threads.js",
    "warming.js" at "warming.js",
    "trapeze/client.js" at "node_modules/trapeze/client.js",
    "trapeze/index.js" at "node_modules/trapeze/index.js",
    "trapeze/invoke.js" at "node_modules/trapeze/invoke.js",
    "trapeze/index.d.ts" at "node_modules/trapeze/index.d.ts",
    "trapeze/package.json" at "node_modules/trapeze/package.json",
    "trapeze/transport.js" at "node_modules/trapeze/transport.js",
];

/// Deleted when dropped. The folder of a proxy that was killed is deleted by the next one.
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
        let modules = runtime.join("node_modules");
        let client = modules.join("trapeze");
        for folder in [
            &code,
            &runtime,
            &modules,
            &client,
            &scratch,
            &work.mount_point(),
        ] {
            fs::create_dir(folder)?;
            set_mode(folder, if *folder == scratch { 0o700 } else { 0o755 })?;
        }
        let more = [
            ("fork.node", trapeze_sandbox::NODE_ADDON),
            (AUTHORITY_FILE, authority.as_bytes()),
            // Without it, Node would look for one in folders that it may not read.
            ("package.json", b"{}"),
        ];
        for (name, content) in RUNTIME_FILES.iter().chain(&more) {
            fs::write(runtime.join(name), content)?;
            set_mode(&runtime.join(name), 0o644)?;
        }
        Ok(work)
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

fn set_mode(path: &Path, mode: u32) -> std::io::Result<()> {
    fs::set_permissions(path, PermissionsExt::from_mode(mode))
}

/// What cannot be removed now is tried again at the next start.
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
