//! Kernel calls for which `nix` has no safe wrapper, or one that loses real-time signals.

use std::ffi::{CString, OsStr, c_int, c_uint};
use std::mem::{MaybeUninit, size_of, zeroed};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{ptr, slice};

use nix::errno::Errno;

/// This result and the next two are the kernel's own for "restart if the handler asks for it", "always
/// restart" and "restart unless a handler runs".
pub const RESTART_OR_INTERRUPT: i64 = -512;
pub const RESTART_ALWAYS: i64 = -513;
pub const RESTART_UNLESS_HANDLED: i64 = -514;

pub fn retry<T>(mut call: impl FnMut() -> nix::Result<T>) -> nix::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return result,
        }
    }
}

/// Takes ownership of a raw descriptor.
///
/// # Safety
/// `fd` must be open, and nothing else may close it.
pub unsafe fn own(fd: RawFd) -> OwnedFd {
    // SAFETY: the caller's promise.
    unsafe { OwnedFd::from_raw_fd(fd) }
}

/// A `Plain` type is a kernel structure of integers, with no implicit padding.
///
/// # Safety
/// Every bit pattern must be a valid value, and every byte must belong to a field.
pub unsafe trait Plain: Copy {
    fn zeroed() -> Self {
        // SAFETY: the trait's promise.
        unsafe { zeroed() }
    }

    fn bytes(&self) -> &[u8] {
        // SAFETY: the trait's promise; the slice borrows exactly `self`.
        unsafe { slice::from_raw_parts(ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the trait's promise; the slice borrows exactly `self`.
        unsafe { slice::from_raw_parts_mut(ptr::from_mut(self).cast(), size_of::<Self>()) }
    }
}

// SAFETY: integers have no invalid values and no padding.
unsafe impl Plain for i16 {}
// SAFETY: as above.
unsafe impl Plain for u32 {}
// SAFETY: as above.
unsafe impl Plain for u64 {}
// SAFETY: as above.
unsafe impl<const N: usize> Plain for [i32; N] {}
// SAFETY: as above.
unsafe impl<const N: usize> Plain for [i64; N] {}
// SAFETY: integers only, and `libc` names the padding as fields.
unsafe impl Plain for libc::stat {}
// SAFETY: as above.
unsafe impl Plain for libc::statx {}
// SAFETY: as above.
unsafe impl Plain for libc::statfs {}
// SAFETY: as above.
unsafe impl Plain for libc::seccomp_notif {}

pub fn landlock_abi() -> nix::Result<i32> {
    const ASK_VERSION: c_uint = 1;
    // SAFETY: with this flag the call takes no memory.
    let abi = unsafe { libc::syscall(libc::SYS_landlock_create_ruleset, 0, 0, ASK_VERSION) };
    Errno::result(abi).map(|abi| abi as i32)
}

pub fn seccomp_can_notify() -> nix::Result<()> {
    let action = libc::SECCOMP_RET_USER_NOTIF;
    // SAFETY: the kernel reads one `u32` through the pointer.
    let result = unsafe {
        libc::syscall(
            libc::SYS_seccomp,
            libc::SECCOMP_GET_ACTION_AVAIL,
            0,
            &action,
        )
    };
    Errno::result(result).map(drop)
}

/// Puts the calling thread under `program`, and returns its notification listener.
pub fn install_filter(program: &[libc::sock_filter]) -> nix::Result<OwnedFd> {
    let header = libc::sock_fprog {
        len: program.len().try_into().map_err(|_| Errno::E2BIG)?,
        filter: program.as_ptr().cast_mut(),
    };
    // Once the supervisor has taken a call only SIGKILL withdraws it, so no call is served twice
    // and no answer is written to memory that the caller has moved on from.
    let flags =
        libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    // SAFETY: the header describes `program`, which the kernel only copies.
    let fd = unsafe {
        libc::syscall(
            libc::SYS_seccomp,
            libc::SECCOMP_SET_MODE_FILTER,
            flags,
            &header,
        )
    };
    let fd = Errno::result(fd)?;
    // SAFETY: the call returned a new descriptor.
    Ok(unsafe { own(fd as RawFd) })
}

/// Asks that caller and supervisor hand one processor back and forth (Linux 6.6).
pub fn prefer_synchronous_wake_ups(listener: BorrowedFd<'_>) -> nix::Result<()> {
    const SET_FLAGS: libc::Ioctl = nix::request_code_write!(b'!', 4, size_of::<u64>());
    // SAFETY: this request takes its argument by value.
    Errno::result(unsafe { libc::ioctl(listener.as_raw_fd(), SET_FLAGS, 1_u64) }).map(drop)
}

pub fn receive_call(listener: BorrowedFd<'_>) -> nix::Result<libc::seccomp_notif> {
    let mut call = libc::seccomp_notif::zeroed();
    // SAFETY: the request fills in one `seccomp_notif`.
    let result = unsafe {
        libc::ioctl(
            listener.as_raw_fd(),
            libc::SECCOMP_IOCTL_NOTIF_RECV,
            &mut call,
        )
    };
    Errno::result(result).map(|_| call)
}

pub fn answer_call(listener: BorrowedFd<'_>, answer: libc::seccomp_notif_resp) -> nix::Result<()> {
    // SAFETY: the request reads one `seccomp_notif_resp`.
    let result = unsafe {
        libc::ioctl(
            listener.as_raw_fd(),
            libc::SECCOMP_IOCTL_NOTIF_SEND,
            &answer,
        )
    };
    Errno::result(result).map(drop)
}

/// Installs a descriptor in the process whose call is being served, and returns its number there.
pub fn add_descriptor(
    listener: BorrowedFd<'_>,
    request: libc::seccomp_notif_addfd,
) -> nix::Result<i32> {
    // SAFETY: the request reads one `seccomp_notif_addfd`.
    let result = unsafe {
        libc::ioctl(
            listener.as_raw_fd(),
            libc::SECCOMP_IOCTL_NOTIF_ADDFD,
            &request,
        )
    };
    Errno::result(result)
}

/// Makes one of the ptrace requests that resume or interrupt a tracee; they take a signal number or nothing.
pub fn ptrace(request: c_uint, tid: i32, signal: c_int) -> nix::Result<()> {
    const BY_VALUE: [c_uint; 4] = [
        libc::PTRACE_CONT,
        libc::PTRACE_SYSCALL,
        libc::PTRACE_LISTEN,
        libc::PTRACE_INTERRUPT,
    ];
    if !BY_VALUE.contains(&request) {
        return Err(Errno::EINVAL);
    }
    // SAFETY: these requests touch none of our memory.
    Errno::result(unsafe { libc::ptrace(request, tid, 0_usize, signal as usize) }).map(drop)
}

/// A `SignalDetails` is a `siginfo_t`, as words.
pub type SignalDetails = [i32; 32];

/// Returns the details of the signal that a tracee has stopped for.
pub fn signal_details(tid: i32) -> nix::Result<SignalDetails> {
    let mut details = SignalDetails::zeroed();
    // SAFETY: the kernel writes one `siginfo_t`.
    let result = unsafe { libc::ptrace(libc::PTRACE_GETSIGINFO, tid, 0_usize, &mut details) };
    Errno::result(result).map(|_| details)
}

pub fn set_signal_details(tid: i32, details: &SignalDetails) -> nix::Result<()> {
    // SAFETY: the kernel reads one `siginfo_t`.
    Errno::result(unsafe { libc::ptrace(libc::PTRACE_SETSIGINFO, tid, 0_usize, details) }).map(drop)
}

pub fn signal_mask(tid: i32) -> nix::Result<u64> {
    let mut mask = 0_u64;
    // SAFETY: the kernel writes as many bytes as it is told.
    let result = unsafe { libc::ptrace(libc::PTRACE_GETSIGMASK, tid, size_of::<u64>(), &mut mask) };
    Errno::result(result).map(|_| mask)
}

pub fn set_signal_mask(tid: i32, mask: u64) -> nix::Result<()> {
    // SAFETY: the kernel reads as many bytes as it is told.
    Errno::result(unsafe { libc::ptrace(libc::PTRACE_SETSIGMASK, tid, size_of::<u64>(), &mask) })
        .map(drop)
}

/// Sends a signal with its details to a process, or to one of its threads.
pub fn queue_signal(
    pid: i32,
    tid: Option<i32>,
    signal: c_int,
    details: &SignalDetails,
) -> nix::Result<()> {
    // SAFETY: either call reads one `siginfo_t`.
    let result = unsafe {
        match tid {
            Some(tid) => libc::syscall(libc::SYS_rt_tgsigqueueinfo, pid, tid, signal, details),
            None => libc::syscall(libc::SYS_rt_sigqueueinfo, pid, signal, details),
        }
    };
    Errno::result(result).map(drop)
}

/// Renames a file. Each side is a folder and a name in it.
pub fn rename(
    from: (BorrowedFd<'_>, &OsStr),
    to: (BorrowedFd<'_>, &OsStr),
    flags: c_uint,
) -> nix::Result<()> {
    let [old, new] =
        [from.1, to.1].map(|name| CString::new(name.as_bytes()).map_err(|_| Errno::EINVAL));
    let (old, new, from, to) = (old?, new?, from.0.as_raw_fd(), to.0.as_raw_fd());
    // SAFETY: both names are terminated.
    let result = unsafe {
        libc::syscall(
            libc::SYS_renameat2,
            from,
            old.as_ptr(),
            to,
            new.as_ptr(),
            flags,
        )
    };
    Errno::result(result).map(drop)
}

/// Takes the next status of `tid` (-1: any child or tracee) without waiting for one.
pub fn take_status(tid: i32) -> nix::Result<Option<(i32, c_int)>> {
    wait(tid, libc::WNOHANG).map(|found| (found.0 != 0).then_some(found))
}

/// Takes the next status of any child or tracee, once there is one.
pub fn wait_for_any_status() -> nix::Result<(i32, c_int)> {
    wait(-1, 0)
}

pub fn wait_for_status(tid: i32) -> nix::Result<c_int> {
    wait(tid, 0).map(|(_, status)| status)
}

fn wait(tid: i32, flags: c_int) -> nix::Result<(i32, c_int)> {
    let mut status = 0;
    // SAFETY: the kernel writes one `int`.
    let tid =
        retry(|| Errno::result(unsafe { libc::waitpid(tid, &mut status, libc::__WALL | flags) }))?;
    Ok((tid, status))
}

/// Returns what `take_status` would find for `tid`, as a `CLD_*` code, and leaves it in place.
pub fn peek_status(tid: i32) -> nix::Result<Option<c_int>> {
    let mut info = MaybeUninit::<libc::siginfo_t>::zeroed();
    let flags = libc::__WALL | libc::WNOHANG | libc::WNOWAIT | libc::WEXITED | libc::WSTOPPED;
    // SAFETY: the kernel writes at most one `siginfo_t`.
    Errno::result(unsafe { libc::waitid(libc::P_PID, tid as u32, info.as_mut_ptr(), flags) })?;
    // SAFETY: all zeros is a valid `siginfo_t`, and so is what the kernel wrote.
    let info = unsafe { info.assume_init() };
    Ok((info.si_signo != 0).then_some(info.si_code))
}

/// Returns a path that leads to exactly this file, for calls that take no handle.
pub fn own_link(handle: BorrowedFd<'_>) -> PathBuf {
    format!("/proc/self/fd/{}", handle.as_raw_fd()).into()
}

/// Returns one of the `S_IF*` types.
pub fn file_type(file: &OwnedFd) -> nix::Result<libc::mode_t> {
    nix::sys::stat::fstat(file).map(|status| status.st_mode & libc::S_IFMT)
}

pub fn statx(file: BorrowedFd<'_>) -> nix::Result<libc::statx> {
    let mut status = libc::statx::zeroed();
    let (flags, mask) = (
        libc::AT_EMPTY_PATH,
        libc::STATX_BASIC_STATS | libc::STATX_BTIME,
    );
    // SAFETY: the path is terminated, and the kernel fills in one `statx`.
    let result = unsafe { libc::statx(file.as_raw_fd(), c"".as_ptr(), flags, mask, &mut status) };
    Errno::result(result).map(|_| status)
}

pub fn statfs(file: BorrowedFd<'_>) -> nix::Result<libc::statfs> {
    let mut status = libc::statfs::zeroed();
    // SAFETY: the kernel fills in one `statfs`.
    Errno::result(unsafe { libc::fstatfs(file.as_raw_fd(), &mut status) }).map(|_| status)
}

/// Makes a mount, and those under it, read-only.
pub fn make_read_only(mount: &Path) -> nix::Result<()> {
    let path = CString::new(mount.as_os_str().as_bytes()).map_err(|_| Errno::EINVAL)?;
    let attributes = libc::mount_attr {
        attr_set: libc::MOUNT_ATTR_RDONLY | libc::MOUNT_ATTR_NOSUID,
        attr_clr: 0,
        propagation: 0,
        userns_fd: 0,
    };
    let size = size_of::<libc::mount_attr>();
    let (here, flags) = (libc::AT_FDCWD, libc::AT_RECURSIVE);
    // SAFETY: the path is terminated, and the kernel reads `size` bytes of attributes.
    let result = unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            here,
            path.as_ptr(),
            flags,
            &attributes,
            size,
        )
    };
    Errno::result(result).map(drop)
}

/// Empties the effective, permitted and inheritable sets, and with them the ambient one.
pub fn drop_capabilities() -> nix::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let (header, sets) = ([VERSION_3, 0], [0_u32; 6]);
    // SAFETY: a version 3 header is two words, and its data six.
    Errno::result(unsafe { libc::syscall(libc::SYS_capset, &header, &sets) }).map(drop)
}

/// Marks every descriptor from `first` on as close-on-exec.
pub fn close_on_exec_from(first: c_uint) -> nix::Result<()> {
    let flags = libc::CLOSE_RANGE_CLOEXEC;
    // SAFETY: with this flag nothing is closed yet.
    let result = unsafe { libc::syscall(libc::SYS_close_range, first, c_uint::MAX, flags) };
    Errno::result(result).map(drop)
}

/// Closes every descriptor from 3 on, except `keep`.
///
/// # Safety
/// The owners of the closed descriptors must never be used or dropped again.
pub unsafe fn close_all_but(keep: &mut [RawFd]) -> nix::Result<()> {
    keep.sort_unstable();
    let mut first: c_uint = 3;
    for kept in keep.iter().map(|&fd| fd as c_uint).chain([c_uint::MAX]) {
        if kept > first {
            // SAFETY: the caller's promise.
            Errno::result(unsafe { libc::syscall(libc::SYS_close_range, first, kept - 1, 0) })?;
        }
        first = first.max(kept.saturating_add(1));
    }
    Ok(())
}

/// Gives every signal its default action; an ignored one would stay ignored across `execve`.
pub fn reset_signal_actions() {
    for signal in 1..=libc::SIGRTMAX() {
        // SAFETY: the default action runs no code of ours. Signals that cannot be set fail.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

/// Ends this process without running anything that belongs to the one it was forked from.
pub fn exit_now(status: c_int) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(status) }
}
