//! What actions may read, checked so that it includes no secret and no other activation's files.

use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::image::Image;
use crate::Settings;

/// These show other processes, or hold state that they share.
const NEVER: [&str; 3] = ["/dev", "/proc", "/sys"];
/// The packages that the image provides.
const IMAGE_MODULES: &str = "/node_modules";

pub(super) fn paths(settings: &Settings, node: Option<&Path>, work: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = trapeze_sandbox::system_paths();
    let modules = Path::new(IMAGE_MODULES);
    paths.extend((Image::is_present() && modules.is_dir()).then(|| modules.into()));
    paths.extend(node.map(Path::to_owned));
    for path in &settings.readable {
        let real = path
            .canonicalize()
            .with_context(|| format!("--read: cannot find {path:?}"))?;
        let overlaps = |never: &&&str| real.starts_with(never) || real == Path::new("/");
        if let Some(never) = NEVER.iter().find(overlaps) {
            bail!("--read: {path:?} would open {never} to actions");
        }
        let is_plain = !path.iter().any(|part| part == "..");
        paths.push(if is_plain {
            path::absolute(path)?
        } else {
            real
        });
    }
    for path in &paths {
        ensure_holds_no_secret(path, settings)?;
        ensure!(
            !work.starts_with(resolve(path)),
            "actions can read {path:?}, which holds other sandboxes' files; set TMPDIR to a folder outside it"
        );
    }
    Ok(paths)
}

/// Whether the sandbox's user can get at it, as far as can be told before becoming that user.
pub(super) fn is_within_reach(path: &Path) -> bool {
    let is_open = |part: &Path| part.metadata().is_ok_and(|found| found.mode() & 0o001 != 0);
    !nix::unistd::geteuid().is_root() || path.ancestors().all(is_open)
}

pub(crate) fn ensure_holds_no_secret(readable: &Path, settings: &Settings) -> Result<()> {
    settings.state.ensure_out_of_reach(readable)
}

/// Resolves the links in as much of `path` as exists.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    let path = path::absolute(path).unwrap_or_else(|_| path.into());
    let mut resolved = PathBuf::new();
    for part in &path {
        if part == ".." {
            resolved.pop();
        } else {
            resolved.push(part);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    resolved
}
