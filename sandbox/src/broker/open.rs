//! Opens files for the caller. The supervisor is under Landlock too, so the kernel decides what may be opened.

use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{F_SETFL, OFlag, SpliceFFlags, fcntl, tee};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::{Mode, fstat};
use nix::unistd::pipe2;

use super::paths::Named;
use super::procfs::Entry;
use super::{BrokerReply, Caller, Outcome, PathArgument};
use crate::Refusal;
use crate::files::Zone;
use crate::thread_status::umask_of;

/// gcc opens a header with this flag alone.
const AS_A_HEADER: OFlag = OFlag::O_NOCTTY;
/// At most this many threads may wait for a FIFO's writer. Each costs the supervisor a descriptor.
const MAX_AWAITED_FIFOS: usize = 64;

impl Caller<'_, '_> {
    pub(super) fn open(&mut self, path: PathArgument, flags: i32, mode: u32) -> Outcome {
        let asked = OFlag::from_bits_truncate(flags);
        let writes = asked.intersects(OFlag::O_ACCMODE | OFlag::O_TRUNC);
        let named = match writes {
            true => self.name(path)?,
            false => self.name_to_read(path)?,
        };
        let opened = self.open_without_waiting(&named, asked, mode);
        let (mut file, zone) = match opened {
            Ok(opened) => opened,
            Err(Errno::ENXIO) if !asked.contains(OFlag::O_NONBLOCK) && self.is_fifo(&named) => {
                return Ok(BrokerReply::NotYet);
            }
            Err(errno) => {
                if writes {
                    self.explain_change(&named, true, asked.contains(OFlag::O_CREAT));
                } else if self.setting.watches_includes || asked - OFlag::O_CLOEXEC != AS_A_HEADER {
                    self.explain_reading(&named, Refusal::Read);
                }
                return Err(errno);
            }
        };
        // It is quicker for the kernel to open the file again than to pass it over.
        if self.is_alone && zone == Some(Zone::Readable) && self.kernel_may_follow(named) {
            return Ok(BrokerReply::LeaveToKernel);
        }
        if !asked.contains(OFlag::O_NONBLOCK) {
            if matches!(zone, Some(Zone::Scratch) | None)
                && asked & OFlag::O_ACCMODE == OFlag::O_RDONLY
            {
                match self.once_written_to(file)? {
                    Some(ready) => file = ready,
                    None => return Ok(BrokerReply::NotYet),
                }
            }
            fcntl(&file, F_SETFL(asked - OFlag::O_ASYNC))?;
        }
        Ok(BrokerReply::Descriptor {
            file,
            close_on_exec: asked.contains(OFlag::O_CLOEXEC),
        })
    }

    fn open_without_waiting(
        &mut self,
        named: &Named,
        asked: OFlag,
        mode: u32,
    ) -> nix::Result<(OwnedFd, Option<Zone>)> {
        let flags = asked | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
        let must_be_new =
            flags.contains(OFlag::O_CREAT | OFlag::O_EXCL) || flags.contains(OFlag::O_TMPFILE);
        let existing = match must_be_new {
            true => Err(Errno::ENOENT),
            false => self.walk(named, flags - OFlag::O_CREAT, Mode::empty()),
        };
        let file = match existing {
            Err(Errno::ENOENT) if must_be_new || flags.contains(OFlag::O_CREAT) => {
                let file = self.walk(named, flags, self.masked(mode))?;
                let status = fstat(&file)?;
                self.state.inodes.note_new((status.st_dev, status.st_ino));
                file
            }
            existing => existing?,
        };
        match self.zone_of(&file)? {
            // The supervisor may read a little more than the tree.
            Some(Zone::Hidden | Zone::Ancestor) => Err(Errno::EACCES),
            // Chromium holds `/proc`, to find `self` in it. `opendir` has this flag, and is refused.
            Some(Zone::Proc) if asked.contains(OFlag::O_NONBLOCK) => {
                let found = self.identify(file)?;
                match self.entry(&found.real) {
                    Ok(Entry::Folder) => Err(Errno::EACCES),
                    _ => Ok((found.handle, Some(Zone::Proc))),
                }
            }
            zone => Ok((file, zone)),
        }
    }

    fn kernel_may_follow(&self, named: Named) -> bool {
        named.stand_in.is_none()
            && self
                .walk(&named.for_kernel(), OFlag::O_PATH, Mode::empty())
                .is_ok()
    }

    /// Applies the caller's umask to the mode of a new file. The supervisor has none.
    pub(super) fn masked(&self, mode: u32) -> Mode {
        Mode::from_bits_truncate(mode & !umask_of(self.tid).unwrap_or(0o077))
    }

    fn is_fifo(&self, named: &Named) -> bool {
        self.find(named).is_ok_and(|found| is_fifo(&found.handle))
    }

    /// Gives back a file that was opened for reading, unless it is a FIFO that has had no writer yet. That is
    /// kept open until the caller asks again, so a writer finds its reader.
    fn once_written_to(&mut self, file: OwnedFd) -> nix::Result<Option<OwnedFd>> {
        let earlier = self.state.awaited_fifos.remove(&self.tid);
        if !is_fifo(&file) {
            return Ok(Some(file));
        }
        let inode = |file: &OwnedFd| fstat(file).map(|status| status.st_ino);
        let file = (earlier.filter(|it| inode(it) == inode(&file))).unwrap_or(file);
        let mut polled = [PollFd::new(file.as_fd(), PollFlags::POLLIN)];
        let has_had_a_writer = poll(&mut polled, PollTimeout::ZERO)? > 0;
        // An empty FIFO makes a reader wait only if it has a writer, and `tee` takes nothing out of it.
        let (_reader, writer) = pipe2(OFlag::O_CLOEXEC)?;
        if has_had_a_writer || tee(&file, &writer, 1, SpliceFFlags::SPLICE_F_NONBLOCK) != Ok(0) {
            return Ok(Some(file));
        }
        if self.state.awaited_fifos.len() >= MAX_AWAITED_FIFOS {
            return Err(Errno::ENFILE);
        }
        self.state.awaited_fifos.insert(self.tid, file);
        Ok(None)
    }
}

fn is_fifo(file: &OwnedFd) -> bool {
    fstat(file).is_ok_and(|status| status.st_mode & libc::S_IFMT == libc::S_IFIFO)
}
