//! Opens one end of a FIFO once the other is open. The supervisor must not wait, so the caller asks again and again.

use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;

use nix::errno::Errno;
use nix::fcntl::{OFlag, SpliceFFlags, open, tee};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::Mode;
use nix::unistd::pipe2;

use super::Caller;
use crate::sys::{file_type, own_link};

/// At most this many threads may wait. Each costs the supervisor a descriptor.
const MAX_WAITING: usize = 64;

/// An `Opening` is an `open` that waits. It holds the FIFO, whose name may be gone before the caller asks again.
pub(super) struct Opening {
    pub path: PathBuf,
    pub flags: OFlag,
    /// A reader's end is open from the start, so that a writer finds it. A writer has only a handle at first.
    pub file: OwnedFd,
    pub is_open: bool,
}

impl Caller<'_, '_> {
    /// Gives the caller's end if the other is there. Otherwise it is kept until the caller's next call.
    pub(super) fn meet(&mut self, opening: Opening) -> nix::Result<Option<OwnedFd>> {
        let is_ready = match opening.flags.contains(OFlag::O_WRONLY) {
            true => opening.is_open,
            false => has_had_a_writer(&opening.file)?,
        };
        if is_ready {
            return Ok(Some(opening.file));
        }
        if self.state.openings.len() >= MAX_WAITING {
            return Err(Errno::ENFILE);
        }
        self.state.openings.insert(self.tid, opening);
        Ok(None)
    }

    /// Opens the end of each waiting writer whose FIFO now has a reader.
    pub(super) fn admit_writers(&mut self) {
        for opening in self.state.openings.values_mut().filter(|it| !it.is_open) {
            let flags = OFlag::O_WRONLY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
            if let Ok(file) = open(&own_link(opening.file.as_fd()), flags, Mode::empty()) {
                (opening.file, opening.is_open) = (file, true);
            }
        }
    }
}

pub(super) fn is_fifo(file: &OwnedFd) -> bool {
    file_type(file) == Ok(libc::S_IFIFO)
}

fn has_had_a_writer(file: &OwnedFd) -> nix::Result<bool> {
    let mut polled = [PollFd::new(file.as_fd(), PollFlags::POLLIN)];
    if poll(&mut polled, PollTimeout::ZERO)? > 0 {
        return Ok(true);
    }
    // An empty FIFO makes a reader wait only if it has a writer, and `tee` takes nothing out of it.
    let (_reader, writer) = pipe2(OFlag::O_CLOEXEC)?;
    // If a writer has come and gone since the poll, the next one says so.
    Ok(tee(file, &writer, 1, SpliceFFlags::SPLICE_F_NONBLOCK) != Ok(0))
}
