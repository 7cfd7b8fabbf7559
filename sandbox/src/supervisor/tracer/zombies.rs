//! The calls that name a child which has exited, and has not been waited for. Its parent can free its real id at
//! any moment, so the kernel is not given that id.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::failure;

const LAST_SIGNAL: u32 = 64;

impl Tracer<'_> {
    /// Returns the result that the kernel would give, if the call names such a child, or a group that has only those.
    pub(super) fn result_for_zombie(&self, call: Sysno, arguments: [u64; 6]) -> Option<i64> {
        let id = arguments[0] as i32;
        let real = self.tree.ids.real_id(id.checked_abs()?)?;
        let zombie = match (call, id) {
            (Sysno::kill, ..0) => self.tree.zombie_in(real)?,
            (_, ..0) => return None,
            _ => self.tree.zombie(real)?,
        };
        match call {
            Sysno::kill if arguments[1] as u32 > LAST_SIGNAL => Some(failure(Errno::EINVAL)),
            Sysno::kill => Some(0),
            Sysno::getpgid => Some(self.tree.ids.shown(zombie.group).into()),
            Sysno::getsid => Some(self.tree.ids.shown(zombie.session).into()),
            _ => None,
        }
    }
}
