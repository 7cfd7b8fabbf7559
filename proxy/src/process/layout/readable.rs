//! What actions may read, checked so that it includes no secret and no other activation's files.

use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::image::Image;
use crate::language;
use crate::settings::Settings;
use trapeze_common::paths::resolve;

/// `--read` may never open these folders to actions. They show other processes, or hold state that those share.
const NEVER: [&str; 3] = ["/dev", "/proc", "/sys"];

/// Lists what actions may read besides their own folders, which are in `work`. `interpreters` gives the
/// languages' programs and libraries.
pub(super) fn paths(
    settings: &Settings,
    interpreters: impl Iterator<Item = PathBuf>,
    work: &Path,
) -> Result<Vec<PathBuf>> {
    let mut paths = trapeze_sandbox::system_paths();
    if Image::is_present() {
        let packages = language::ALL.iter().filter_map(|it| it.image_packages());
        paths.extend(packages.filter(|it| it.is_dir()).map(Path::to_owned));
    }
    paths.extend(interpreters);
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
    settings.state.ensure_out_of_reach(&paths)?;
    for path in &paths {
        ensure!(
            !work.starts_with(resolve(path)),
            "actions can read {path:?}, which holds other sandboxes' files; set TMPDIR to a folder outside it"
        );
    }
    Ok(paths)
}

/// Says whether the sandbox's user can get at `path`, as far as can be told before becoming that user.
pub(super) fn is_within_reach(path: &Path) -> bool {
    let is_open = |part: &Path| part.metadata().is_ok_and(|found| found.mode() & 0o001 != 0);
    !nix::unistd::geteuid().is_root() || path.ancestors().all(is_open)
}
