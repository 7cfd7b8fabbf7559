//! Changes of mode, owner and time: made here, and only under the scratch directory.

use nix::errno::Errno;
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{FchmodatFlags, Mode, UtimensatFlags, fchmodat, utimensat};
use nix::sys::time::TimeSpec;
use nix::unistd::{Gid, Uid, chown};

use super::paths::Found;
use super::routine::is_routine;
use super::{BrokerReply, Caller, Outcome, PathArgument, TimeFormat};
use crate::Refusal;
use crate::files::Zone;

impl Caller<'_, '_> {
    pub(super) fn chmod(&mut self, path: PathArgument, mode: u32) -> Outcome {
        let mode = Mode::from_bits_truncate(mode) - Mode::S_ISUID - Mode::S_ISGID;
        self.change(path, |file| {
            fchmodat(
                AT_FDCWD,
                &file.pinned_path(),
                mode,
                FchmodatFlags::FollowSymlink,
            )
        })
    }

    pub(super) fn chown(&mut self, path: PathArgument, user: u32, group: u32) -> Outcome {
        let (user, group) = (Uid::from_raw(user), Gid::from_raw(group));
        self.change(path, |file| {
            // In a user namespace, another owner is "invalid"; programs expect "not permitted".
            chown(&file.pinned_path(), Some(user), Some(group)).map_err(|errno| {
                if errno == Errno::EINVAL {
                    Errno::EPERM
                } else {
                    errno
                }
            })
        })
    }

    pub(super) fn set_times(
        &mut self,
        path: PathArgument,
        times: u64,
        format: TimeFormat,
    ) -> Outcome {
        let [accessed, modified] = self.read_times(times, format)?;
        self.change(path, |file| {
            let follow = UtimensatFlags::FollowSymlink;
            utimensat(AT_FDCWD, &file.pinned_path(), &accessed, &modified, follow)
        })
    }

    pub(super) fn read_times(
        &self,
        address: u64,
        format: TimeFormat,
    ) -> nix::Result<[TimeSpec; 2]> {
        if address == 0 {
            return Ok([TimeSpec::UTIME_NOW; 2]);
        }
        let scale = match format {
            TimeFormat::Seconds => {
                let seconds: [i64; 2] = self.memory().read(address)?;
                return Ok(seconds.map(|seconds| TimeSpec::new(seconds, 0)));
            }
            TimeFormat::Microseconds => 1000,
            TimeFormat::Nanoseconds => 1,
        };
        let words: [i64; 4] = self.memory().read(address)?;
        Ok([0, 2].map(|at| TimeSpec::new(words[at], words[at + 1].saturating_mul(scale))))
    }

    fn change(
        &mut self,
        path: PathArgument,
        apply: impl FnOnce(&Found) -> nix::Result<()>,
    ) -> Outcome {
        let named = self.name(path)?;
        let found = self
            .find(&named)
            .inspect_err(|_| self.explain_absence(&named, Refusal::ChangeAttributes))?;
        match found.zone {
            Zone::Scratch => apply(&found).map(|()| BrokerReply::Done),
            // `tar` and `cp -a` restore the attributes of the folder they unpack into.
            Zone::ScratchRoot => Ok(BrokerReply::Done),
            _ => {
                if !is_routine(&found.real) {
                    self.reporter
                        .refusal(Refusal::ChangeAttributes(found.describe()));
                }
                Err(Errno::EPERM)
            }
        }
    }
}
