//! Kernel structures whose field types and order depend on the processor.

use crate::sys::Plain;

pub(crate) fn stat_from(from: &libc::statx) -> libc::stat {
    let mut stat = libc::stat::zeroed();
    stat.st_dev = libc::makedev(from.stx_dev_major, from.stx_dev_minor);
    stat.st_rdev = libc::makedev(from.stx_rdev_major, from.stx_rdev_minor);
    stat.st_ino = from.stx_ino;
    stat.st_nlink = from.stx_nlink.into();
    stat.st_mode = from.stx_mode.into();
    stat.st_uid = from.stx_uid;
    stat.st_gid = from.stx_gid;
    stat.st_size = from.stx_size.cast_signed();
    stat.st_blksize = from.stx_blksize.into();
    stat.st_blocks = from.stx_blocks.cast_signed();
    let split = |time: libc::statx_timestamp| (time.tv_sec, i64::from(time.tv_nsec));
    (stat.st_atime, stat.st_atime_nsec) = split(from.stx_atime);
    (stat.st_mtime, stat.st_mtime_nsec) = split(from.stx_mtime);
    (stat.st_ctime, stat.st_ctime_nsec) = split(from.stx_ctime);
    stat
}

/// Builds a `struct sysinfo` for an idle machine with one process and no swap.
pub(crate) fn sysinfo_with(uptime_seconds: i64, total_bytes: i64, free_bytes: i64) -> [i64; 14] {
    let mut words = [0; 14];
    words[0] = uptime_seconds;
    words[4] = total_bytes;
    words[5] = free_bytes;
    words[10] = 1; // procs
    words[13] = 1; // mem_unit
    words
}
