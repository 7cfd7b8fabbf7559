//! Opens files for the caller. The supervisor is under Landlock too, so the kernel decides what may be opened.

use std::os::fd::OwnedFd;

use nix::errno::Errno;
use nix::fcntl::{F_SETFL, OFlag, fcntl};
use nix::sys::stat::{Mode, fstat};

use super::fifos::{Opening, is_fifo};
use super::paths::Named;
use super::procfs::Entry;
use super::{BrokerReply, Caller, Outcome, PathArgument};
use crate::Refusal;
use crate::files::Zone;
use crate::sys::file_type;
use crate::thread_status::umask_of;

/// gcc opens a header with this flag alone.
const AS_A_HEADER: OFlag = OFlag::O_NOCTTY;

impl Caller<'_, '_> {
    pub(super) fn open(&mut self, path: PathArgument, flags: i32, mode: u32) -> Outcome {
        let asked = OFlag::from_bits_truncate(flags);
        let writes = asked.intersects(OFlag::O_ACCMODE | OFlag::O_TRUNC);
        let named = match writes {
            true => self.name(path)?,
            false => self.name_to_read(path)?,
        };
        let earlier = self.state.openings.remove(&self.tid);
        if let Some(opening) = earlier.filter(|it| (&it.path, it.flags) == (&named.path, asked)) {
            return hand_over(self.meet(opening)?, asked);
        }
        let creates = asked.contains(OFlag::O_CREAT);
        // It is quicker for the kernel to open a file than to pass it over.
        if self.is_alone && !writes && !creates {
            match self.kernel_may_open(&named) {
                Ok(true) => return Ok(BrokerReply::LeaveToKernel),
                Ok(false) => {}
                Err(errno) => return Err(self.unreadable(&named, asked, errno)),
            }
        }
        let may_wait = !asked.contains(OFlag::O_NONBLOCK);
        let opening = |file, is_open| Opening {
            path: named.path.clone(),
            flags: asked,
            file,
            is_open,
        };
        let (file, zone) = match self.open_without_waiting(&named, asked, mode) {
            Ok(opened) => opened,
            Err(Errno::ENXIO) if may_wait => {
                let fifo = Some(self.walk(&named, OFlag::O_PATH, Mode::empty())?).filter(is_fifo);
                return hand_over(self.meet(opening(fifo.ok_or(Errno::ENXIO)?, false))?, asked);
            }
            Err(errno) if writes => {
                self.explain_change(&named, true, creates);
                return Err(errno);
            }
            Err(errno) => return Err(self.unreadable(&named, asked, errno)),
        };
        if matches!(zone, Some(Zone::Scratch) | None) && is_fifo(&file) {
            self.admit_writers();
            if may_wait && !asked.intersects(OFlag::O_ACCMODE) {
                return hand_over(self.meet(opening(file, true))?, asked);
            }
        }
        hand_over(Some(file), asked)
    }

    /// Says whether a path leads to a file that the caller may read, by a way that the kernel may take. It fails
    /// if the file is plainly absent.
    fn kernel_may_open(&self, named: &Named) -> nix::Result<bool> {
        if named.stand_in.is_some() {
            return Ok(false);
        }
        match self.setting.files.has_readable(&named.path, named.follow) {
            Some(true) => Ok(true),
            Some(false) => Err(Errno::ENOENT),
            None => match self.find_on_one_mount(named) {
                Err(Errno::ENOENT) => Err(Errno::ENOENT),
                found => Ok(found.is_ok_and(|found| {
                    matches!(found.zone, Zone::Readable | Zone::Scratch) && !is_fifo(&found.handle)
                })),
            },
        }
    }

    /// Explains in the log why a file could not be opened for reading, and gives the error back.
    fn unreadable(&mut self, named: &Named, asked: OFlag, errno: Errno) -> Errno {
        if self.setting.watches_includes || asked - OFlag::O_CLOEXEC != AS_A_HEADER {
            self.explain_reading(named, Refusal::Read);
        }
        errno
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
            Ok(file) if flags.contains(OFlag::O_CREAT) && file_type(&file)? == libc::S_IFDIR => {
                return Err(Errno::EISDIR);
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

    /// Applies the caller's umask to the mode of a new file. The supervisor has none.
    pub(super) fn masked(&self, mode: u32) -> Mode {
        Mode::from_bits_truncate(mode & !umask_of(self.tid).unwrap_or(0o077))
    }
}

/// Gives the caller its file, with the flags that it has asked for, or has it ask again if there is none yet.
fn hand_over(file: Option<OwnedFd>, asked: OFlag) -> Outcome {
    let Some(file) = file else {
        return Ok(BrokerReply::NotYet);
    };
    if !asked.contains(OFlag::O_NONBLOCK) {
        fcntl(&file, F_SETFL(asked - OFlag::O_ASYNC))?;
    }
    let close_on_exec = asked.contains(OFlag::O_CLOEXEC);
    Ok(BrokerReply::Descriptor {
        file,
        close_on_exec,
    })
}
