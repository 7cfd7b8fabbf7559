//! `stat` and its relatives, without the figures that another activation could have moved: access
//! times, the sizes and times of hidden files, and free space.

use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::sys::sysinfo::sysinfo;

use super::paths::{Found, Named};
use super::{BrokerReply, Caller, Outcome, PathArgument};
use crate::files::Zone;
use crate::sys::{self, Plain};
use crate::{Refusal, arch};

const BLOCK_BYTES: u64 = 4096;

impl Caller<'_, '_> {
    pub(super) fn stat(&mut self, path: PathArgument, out: u64) -> Outcome {
        let status = self.visible_status(path)?;
        self.give(out, &arch::stat_from(&status))
    }

    pub(super) fn statx(&mut self, path: PathArgument, out: u64) -> Outcome {
        let status = self.visible_status(path)?;
        self.give(out, &status)
    }

    /// Serves `statfs`. Every file system looks as large as the scratch limit, and empty.
    pub(super) fn statfs(&mut self, path: PathArgument, out: u64) -> Outcome {
        let (found, _) = self.find_visible(&self.name(path)?)?;
        let mut status = sys::statfs(found.handle.as_fd())?;
        let blocks = self.setting.limits.scratch_bytes / BLOCK_BYTES;
        (status.f_bsize, status.f_frsize) = (BLOCK_BYTES as _, BLOCK_BYTES as _);
        (status.f_blocks, status.f_bfree, status.f_bavail) = (blocks, blocks, blocks);
        (status.f_files, status.f_ffree) = (blocks, blocks);
        self.give(out, &status)
    }

    /// Serves `sysinfo`. The total memory is the machine's, because compilers tune their garbage
    /// collection by it.
    pub(super) fn sysinfo(&mut self, out: u64) -> Outcome {
        let machine = sysinfo()?;
        let free = self.setting.limits.memory_bytes.min(machine.ram_total());
        let [uptime, total, free] =
            [machine.uptime().as_secs(), machine.ram_total(), free].map(u64::cast_signed);
        self.give(out, &arch::sysinfo_with(uptime, total, free))
    }

    fn give(&self, out: u64, value: &impl Plain) -> Outcome {
        self.memory().write(out, value).map(|()| BrokerReply::Done)
    }

    fn visible_status(&mut self, path: PathArgument) -> nix::Result<libc::statx> {
        let named = self.name(path)?;
        if let Some(own) = self.own_proc_path(&named.path) {
            return status_in_proc(&own);
        }
        let (found, mut status) = self.find_visible(&named)?;
        match found.zone {
            Zone::Scratch | Zone::Anonymous => {}
            Zone::Readable => status.stx_atime = status.stx_mtime,
            Zone::ScratchRoot | Zone::Device | Zone::Ancestor => status = identity_only(&status),
            Zone::Hidden => {
                status = identity_only(&status);
                // Under /proc, numbers are given out in the order of first use.
                status.stx_ino = 1;
            }
        }
        Ok(status)
    }

    /// Finds a file and its status. A hidden file looks absent, unless the caller holds it or it is
    /// a link on the way elsewhere.
    fn find_visible(&mut self, named: &Named) -> nix::Result<(Found, libc::statx)> {
        let found = self
            .find(named)
            .inspect_err(|_| self.explain_absence(named, Refusal::Read))?;
        let status = sys::statx(found.handle.as_fd())?;
        let is_link = u32::from(status.stx_mode) & libc::S_IFMT == libc::S_IFLNK;
        if found.zone == Zone::Hidden && !named.is_descriptor() && !is_link {
            self.report_hidden(named, Refusal::Read);
            return Err(Errno::ENOENT);
        }
        Ok((found, status))
    }
}

/// Returns the status of a file about one of the tree's processes. The links of `task` count its threads.
fn status_in_proc(path: &str) -> nix::Result<libc::statx> {
    let handle = open(path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
    let real = sys::statx(handle.as_fd())?;
    let mut status = identity_only(&real);
    (status.stx_ino, status.stx_nlink) = (1, real.stx_nlink);
    Ok(status)
}

/// Strips a status down to what the file is and who owns it, with no size, time or count.
fn identity_only(real: &libc::statx) -> libc::statx {
    let mut status = libc::statx::zeroed();
    status.stx_mask = real.stx_mask;
    status.stx_blksize = real.stx_blksize;
    status.stx_nlink = 1;
    status.stx_mode = real.stx_mode;
    status.stx_ino = real.stx_ino;
    (status.stx_uid, status.stx_gid) = (real.stx_uid, real.stx_gid);
    (status.stx_dev_major, status.stx_dev_minor) = (real.stx_dev_major, real.stx_dev_minor);
    (status.stx_rdev_major, status.stx_rdev_minor) = (real.stx_rdev_major, real.stx_rdev_minor);
    status
}
