//! Tells the operator what a call that has failed was not allowed to do.

use std::path::{Component, Path};

use nix::errno::Errno;
use nix::fcntl::AtFlags;
use nix::unistd::{AccessFlags, faccessat};

use super::Caller;
use super::paths::Named;
use super::routine::is_routine;
use crate::Refusal;
use crate::files::Zone;

impl Caller<'_, '_> {
    /// Reports a change that Landlock refuses, and says whether it does. `if_present` and `if_absent`
    /// say whether the call would change anything if the file exists, and if it does not.
    pub(super) fn explain_change(
        &mut self,
        named: &Named,
        if_present: bool,
        if_absent: bool,
    ) -> bool {
        let refused = match self.find(named) {
            Ok(found) => {
                if_present
                    && !matches!(
                        found.zone,
                        Zone::Scratch | Zone::ScratchRoot | Zone::Device | Zone::Anonymous
                    )
            }
            Err(_) => match self.find(&named.split().0) {
                Ok(parent) if matches!(parent.zone, Zone::Scratch | Zone::ScratchRoot) => false,
                Ok(_) => if_absent || self.is_hidden_on_host(&named.path),
                Err(_) => self.is_hidden_on_host(if if_absent {
                    named.path.parent().unwrap_or(&named.path)
                } else {
                    &named.path
                }),
            },
        };
        if refused && !is_routine(&named.path) {
            self.reporter
                .refusal(Refusal::Write(named.path.to_string_lossy().into()));
        }
        refused
    }

    pub(super) fn explain_reading(&mut self, named: &Named, refusal: fn(String) -> Refusal) {
        if self.is_plainly_readable(named) {
            return;
        }
        match self.find(named) {
            Ok(found) if matches!(found.zone, Zone::Hidden | Zone::Ancestor) => {
                self.report_hidden(named, refusal);
            }
            Ok(_) => {}
            Err(_) => self.explain_absence(named, refusal),
        }
    }

    fn is_plainly_readable(&self, Named { path, .. }: &Named) -> bool {
        self.setting.files.zone(path) == Zone::Readable
            && !path.components().any(|part| part == Component::ParentDir)
    }

    /// Reports a refusal for a path that the supervisor could not reach either, if the host has such a file.
    pub(super) fn explain_absence(&mut self, named: &Named, refusal: fn(String) -> Refusal) {
        if self.is_hidden_on_host(&named.path) {
            self.report_hidden(named, refusal);
        }
    }

    pub(super) fn report_hidden(&mut self, named: &Named, refusal: fn(String) -> Refusal) {
        if !is_routine(&named.path) {
            self.reporter
                .refusal(refusal(named.path.to_string_lossy().into()));
        }
    }

    /// Says whether something that the operator would expect to find is out of the sandbox's sight.
    fn is_hidden_on_host(&self, path: &Path) -> bool {
        let Ok(relative) = path.strip_prefix("/") else {
            return false;
        };
        let exists = |root, path| faccessat(root, path, AccessFlags::F_OK, AtFlags::empty());
        let found = match &self.setting.host_root {
            Some(root) => exists(std::os::fd::AsFd::as_fd(root), relative),
            None => exists(nix::fcntl::AT_FDCWD, path),
        };
        // A private /tmp hides the host's, so the path's zone says nothing here.
        matches!(found, Ok(()) | Err(Errno::EACCES | Errno::EPERM))
    }
}
