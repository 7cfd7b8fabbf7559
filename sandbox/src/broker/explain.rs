//! Calls that Landlock decides. They are only watched here, to tell the operator what was refused.

use std::path::{Component, Path};

use nix::errno::Errno;
use nix::fcntl::AtFlags;
use nix::unistd::{AccessFlags, faccessat};

use super::paths::Named;
use super::routine::is_routine;
use super::{BrokerReply, Caller, Outcome, PathArgument, shared_memory, substitutes};
use crate::Refusal;
use crate::files::Zone;

impl Caller<'_, '_> {
    pub(super) fn open(&mut self, path: PathArgument, flags: i32) -> Outcome {
        let Ok(named) = self.name(path) else {
            return Ok(BrokerReply::LeaveToKernel);
        };
        if let Some(stand_in) = shared_memory::stand_in(self.setting, &named.path) {
            return shared_memory::open(&stand_in, flags);
        }
        if flags & libc::O_PATH != 0 {
            // Such a descriptor grants nothing.
        } else if flags & (libc::O_ACCMODE | libc::O_TRUNC) != libc::O_RDONLY {
            self.explain_change(&named, true, flags & libc::O_CREAT != 0);
        } else if let Some(stand_in) = substitutes::stand_in(self.setting, &named.path) {
            return substitutes::open(stand_in, flags);
        } else if let Some(file) = self.open_in_proc(&named.path, flags) {
            let close_on_exec = flags & libc::O_CLOEXEC != 0;
            return file.map(|file| BrokerReply::Descriptor {
                file,
                close_on_exec,
            });
        } else {
            self.explain_reading(&named, Refusal::Read);
        }
        Ok(BrokerReply::LeaveToKernel)
    }

    pub(super) fn execute(&mut self, path: PathArgument) -> Outcome {
        if let Ok(named) = self.name(path) {
            self.explain_reading(&named, Refusal::Execute);
        }
        Ok(BrokerReply::LeaveToKernel)
    }

    pub(super) fn write(&mut self, path: PathArgument) -> Outcome {
        self.watch_change(path, true, false)
    }

    pub(super) fn create(&mut self, path: PathArgument) -> Outcome {
        self.watch_change(path, false, true)
    }

    pub(super) fn remove(&mut self, path: PathArgument) -> Outcome {
        match self.shared_memory_file(path) {
            Some(stand_in) => shared_memory::remove(&stand_in),
            None => self.write(path),
        }
    }

    pub(super) fn link(&mut self, from: PathArgument, to: PathArgument) -> Outcome {
        match (self.shared_memory_file(from), self.shared_memory_file(to)) {
            (Some(from), Some(to)) => shared_memory::link(&from, &to),
            _ => self.rename(from, to),
        }
    }

    pub(super) fn rename(&mut self, from: PathArgument, to: PathArgument) -> Outcome {
        self.write(from)?;
        self.watch_change(to, true, true)
    }

    /// Serves `access`, to which a hidden file looks absent. A program that is told a file is
    /// readable gives up when it then cannot open it.
    pub(super) fn access(&mut self, path: PathArgument) -> Outcome {
        let Ok(named) = self.name(path) else {
            return Ok(BrokerReply::LeaveToKernel);
        };
        match self.find(&named) {
            Ok(found) if found.zone == Zone::Hidden => Err(Errno::ENOENT),
            _ => Ok(BrokerReply::LeaveToKernel),
        }
    }

    fn shared_memory_file(&self, path: PathArgument) -> Option<std::path::PathBuf> {
        shared_memory::stand_in(self.setting, &self.name(path).ok()?.path)
    }

    fn watch_change(&mut self, path: PathArgument, if_present: bool, if_absent: bool) -> Outcome {
        if let Ok(named) = self.name(path) {
            self.explain_change(&named, if_present, if_absent);
        }
        Ok(BrokerReply::LeaveToKernel)
    }

    /// Reports a change that Landlock will refuse, and says whether it will. `if_present` and `if_absent`
    /// say whether the call would change anything if the file exists, and if it does not.
    pub(super) fn explain_change(
        &mut self,
        named: &Named,
        if_present: bool,
        if_absent: bool,
    ) -> bool {
        if self.is_plainly_in(Zone::Scratch, named) && named.passes_no_link() {
            return false;
        }
        let refused = match self.find(named) {
            Ok(found) => {
                if_present
                    && !matches!(
                        found.zone,
                        Zone::Scratch | Zone::ScratchRoot | Zone::Device | Zone::Anonymous
                    )
            }
            Err(_) => match self.find(&named.parent()) {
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

    fn explain_reading(&mut self, named: &Named, refusal: fn(String) -> Refusal) {
        if self.is_plainly_in(Zone::Readable, named) {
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

    fn is_plainly_in(&self, zone: Zone, Named { path, .. }: &Named) -> bool {
        self.setting.files.zone(path) == zone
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
