//! Files that the caller supplies in place of the machine's, such as `/etc/resolv.conf`. Programs that
//! take no setting find the shim through them.

use std::path::Path;

use nix::fcntl::{self, OFlag};
use nix::sys::stat::Mode;

use super::{BrokerReply, Outcome};
use crate::files::Zone;
use crate::setting::Setting;

/// Returns the file that stands for `path`, if one does. What the tree has written itself is left alone.
pub(super) fn stand_in<'a>(setting: &'a Setting, path: &Path) -> Option<&'a Path> {
    let mut substitutes = setting.substitutes.iter();
    let (_, file) = substitutes.find(|(ending, _)| path.ends_with(ending))?;
    (path.is_absolute() && setting.files.zone(path) != Zone::Scratch).then_some(file)
}

/// Opens a substitute for reading. The tree could have opened it by its own name too.
pub(super) fn open(stand_in: &Path, flags: i32) -> Outcome {
    Ok(BrokerReply::Descriptor {
        file: fcntl::open(stand_in, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty())?,
        close_on_exec: flags & libc::O_CLOEXEC != 0,
    })
}
