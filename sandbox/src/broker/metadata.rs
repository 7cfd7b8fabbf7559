//! `stat` and its relatives, without the figures that another activation could have moved: the numbers of
//! inodes, devices and mounts, access times, the sizes and times of hidden files, and free space.

use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::sys::sysinfo::sysinfo;

use super::paths::{Found, Named};
use super::procfs::Entry;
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
        let (found, _) = self.find_visible(&self.name_to_read(path)?)?;
        let mut status = sys::statfs(found.handle.as_fd())?;
        status.f_fsid = libc::statfs::zeroed().f_fsid;
        if found.zone == Zone::Proc {
            status.f_type = libc::PROC_SUPER_MAGIC;
        }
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
        let (found, real) = self.find_visible(&self.name_to_read(path)?)?;
        let mut status = identity_only(&real);
        let id = (
            libc::makedev(real.stx_dev_major, real.stx_dev_minor),
            real.stx_ino,
        );
        let inode = self.state.inodes.of(found.zone, &found.real, id);
        (status.stx_dev_minor, status.stx_ino) = (inode.device, inode.number);
        status.stx_mask |= libc::STATX_MNT_ID;
        status.stx_mnt_id = inode.device.into();
        match found.zone {
            Zone::Scratch | Zone::Anonymous => add_content(&mut status, &real, real.stx_atime),
            Zone::Readable => add_content(&mut status, &real, real.stx_mtime),
            Zone::ScratchRoot | Zone::Device | Zone::Ancestor | Zone::Hidden => {}
            Zone::Proc => {
                // A file of a process that has exited can still be held.
                let entry = self.entry(&found.real);
                status.stx_mode = entry.as_ref().map_or(libc::S_IFREG, Entry::mode) as u16;
                // The links of `task` count the threads.
                if let Ok(Entry::Threads(_)) = entry {
                    status.stx_nlink = 2 + self.list_in_proc(&found.real)?.0.len() as u32;
                }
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

/// Strips a status down to what the file is and who owns it, with no size, time or count.
fn identity_only(real: &libc::statx) -> libc::statx {
    let mut status = libc::statx::zeroed();
    status.stx_mask = real.stx_mask & (libc::STATX_BASIC_STATS | libc::STATX_BTIME);
    status.stx_blksize = real.stx_blksize;
    status.stx_nlink = 1;
    status.stx_mode = real.stx_mode;
    (status.stx_uid, status.stx_gid) = (real.stx_uid, real.stx_gid);
    (status.stx_rdev_major, status.stx_rdev_minor) = (real.stx_rdev_major, real.stx_rdev_minor);
    status
}

/// Adds the size, links and times. The blocks are just those that the size needs, as the file system's own
/// records grow when its free space is scattered.
fn add_content(status: &mut libc::statx, real: &libc::statx, accessed: libc::statx_timestamp) {
    let needed = real.stx_size.div_ceil(BLOCK_BYTES) * (BLOCK_BYTES / 512);
    (status.stx_size, status.stx_blocks) = (real.stx_size, needed);
    status.stx_nlink = real.stx_nlink;
    (status.stx_atime, status.stx_btime) = (accessed, real.stx_btime);
    (status.stx_ctime, status.stx_mtime) = (real.stx_ctime, real.stx_mtime);
}
