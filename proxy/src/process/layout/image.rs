//! In the Trapeze image, `/action` holds the code and `/tmp` is the scratch directory.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use nix::unistd::geteuid;

use super::Folders;
use crate::log::LogDestination;
use crate::settings::Settings;
use trapeze_common::paths::resolve;

/// This file marks the Trapeze image, and nothing else has it. So no flag or variable can make Trapeze purge
/// a host's `/tmp`.
const MARKER: &str = "/.trapeze-image";
const CODE: &str = "/action";
const SCRATCH: &str = "/tmp";

/// An `Image` is the right to the image's standard folders, which one process has at a time.
pub(super) struct Image {
    _lock: File,
}

impl Image {
    pub fn is_present() -> bool {
        Path::new(MARKER).is_file()
    }

    /// Takes the right if it is free. `trapeze run` leaves a built-in action, and a running proxy, alone.
    pub fn claim(settings: &Settings) -> Option<Self> {
        // The folders are root's, so another user could neither fill nor purge them.
        if !geteuid().is_root() {
            return None;
        }
        let is_free = |folder| fs::read_dir(folder).is_ok_and(|mut all| all.next().is_none());
        let is_proxy = matches!(
            settings.log,
            LogDestination::Invoker | LogDestination::Collector
        );
        if !(is_proxy || is_free(CODE) && is_free(SCRATCH)) {
            return None;
        }
        let marker = File::open(MARKER).ok()?;
        marker.try_lock().ok()?;
        Some(Self { _lock: marker })
    }

    pub fn temporary_folder() -> PathBuf {
        if Self::is_present() {
            "/var/tmp".into()
        } else {
            std::env::temp_dir()
        }
    }

    pub fn use_standard_folders(&self, folders: &mut Folders, settings: &Settings) -> Result<()> {
        settings.state.ensure_out_of_reach(&[CODE])?;
        folders.code = CODE.into();
        if tmp_is_ours(settings) {
            // The supervisor's user could not delete what building the image has left.
            trapeze_sandbox::purge(Path::new(SCRATCH))?;
            folders.scratch = SCRATCH.into();
        }
        Ok(())
    }
}

/// Says whether `/tmp` may be purged. It may not if anything is mounted on or under it, or the operator
/// keeps something there.
fn tmp_is_ours(settings: &Settings) -> bool {
    let scratch = Path::new(SCRATCH);
    let Ok(mounts) = fs::read_to_string("/proc/self/mountinfo") else {
        return false;
    };
    let mount_points = mounts.lines().filter_map(|line| line.split(' ').nth(4));
    let mut kept = mount_points
        .map(Path::new)
        .chain(settings.readable.iter().map(PathBuf::as_path))
        .chain(settings.policy_file.as_deref())
        .chain(settings.built_in_action.as_deref())
        .chain(settings.state.private_paths());
    let device = |path: &Path| path.symlink_metadata().ok().map(|found| found.dev());
    device(scratch) == device(Path::new("/"))
        && !scratch.is_symlink()
        && !kept.any(|path| resolve(path).starts_with(scratch))
}
