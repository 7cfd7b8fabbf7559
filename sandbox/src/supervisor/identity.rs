//! The user that the supervisor and its trees run as.

use std::os::unix::fs::chown;
use std::path::Path;

use nix::sys::prctl;
use nix::sys::stat::{Mode, umask};
use nix::unistd::{Gid, Uid, geteuid, setgroups, setresgid, setresuid};

use crate::error::During;
use crate::{Error, sys};

const NOBODY: u32 = 65534;

/// Returns the user and group id that sandboxes run as, if it is not our own. Only root has a choice.
pub fn sandbox_user() -> Option<u32> {
    geteuid().is_root().then_some(NOBODY)
}

pub fn give_scratch(scratch: &Path, user: Option<u32>) -> Result<(), Error> {
    match user {
        Some(_) => chown(scratch, user, user).during(format_args!("give {scratch:?} to nobody")),
        None => Ok(()),
    }
}

pub fn become_unprivileged(user: Option<u32>) -> Result<(), Error> {
    if let Some(id) = user {
        let (user, group) = (Uid::from_raw(id), Gid::from_raw(id));
        setgroups(&[])
            .and_then(|()| setresgid(group, group, group))
            .and_then(|()| setresuid(user, user, user))
            .during("change from root to nobody (it takes CAP_SETUID and CAP_SETGID)")?;
    }
    sys::drop_capabilities().during("drop capabilities")?;
    prctl::set_no_new_privs().during("give up new privileges")?;
    // A change of user clears this, and children inherit it; without it they cannot be traced.
    prctl::set_dumpable(true).during("allow tracing of child processes")?;
    // The supervisor creates files for a tree, and applies the umask of the process that asks.
    umask(Mode::empty());
    Ok(())
}
