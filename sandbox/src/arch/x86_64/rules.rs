//! The system-call allow-list. The first matching rule decides; a call that matches none is logged
//! and gets `ENOSYS`.
//!
//! Each group of rules has a verdict, after "Numbers:", on whether its calls can show or test a number that
//! another activation has moved (G16). Clocks, processor time and running out of something are left open, as
//! time and contention.

use libc::{
    AF_INET, AF_INET6, AF_NETLINK, AF_UNIX, CLONE_FILES, CLONE_THREAD, CSIGNAL,
    FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT_BITSET, IPPROTO_IP, IPPROTO_IPV6,
    IPPROTO_TCP, IPPROTO_UDP, MSG_FASTOPEN, O_PATH, SIGCHLD, SOCK_DGRAM, SOCK_SEQPACKET,
    SOCK_STREAM, SOL_SOCKET,
};
use nix::errno::Errno::{EINVAL, ENOPROTOOPT, ENOSYS, ENOTTY, EOPNOTSUPP, EPROTONOSUPPORT};
use syscalls::Sysno::*;

use crate::rules::Condition::{Masked, Null, OneOf};
use crate::rules::Question::{
    Birth, Child, Clock, Credentials, Forbidden, Futex, HugePages, Id, Listing, Lock, Network,
    Path, Signal, Socket,
};
use crate::rules::Rule;
use crate::rules::Verdict::{Allow, Broker, Fail, Pretend, Trace};

/// With this argument, `setsid` waits for the broker, which gives a template's copy its streams meanwhile.
pub(crate) const OF_A_NEW_COPY: i32 = 0x7472_7a65;

/// These `clone` flags are never allowed: those for new namespaces, and the two ways to leave the traced
/// tree.
const CLONE_NEVER: i32 = libc::CLONE_NEWCGROUP
    | libc::CLONE_NEWIPC
    | libc::CLONE_NEWNET
    | libc::CLONE_NEWNS
    | libc::CLONE_NEWPID
    | libc::CLONE_NEWUSER
    | libc::CLONE_NEWUTS
    | libc::CLONE_PARENT
    | libc::CLONE_UNTRACED;
/// A new process may have none of these flags. The last bits name the signal that tells of its exit.
const OF_A_PROCESS: i32 = CLONE_NEVER | CLONE_THREAD | CLONE_FILES | CSIGNAL;

/// These bits of a socket type are not flags.
const SOCKET_TYPE: i32 = 0xf;
/// The options of these levels mean nothing to a UNIX socket.
const INTERNET_LEVELS: &[i32] = &[IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP, IPPROTO_UDP];
const SO_PASSPIDFD: i32 = 76;

const ON_A_CLOCK: &[syscalls::Sysno] = &[clock_getres, clock_gettime, clock_nanosleep];
/// These bits of a clock hold a process id, inverted.
const CLOCK_PROCESS: i32 = !7;

/// These futex commands take no choice of clock, and involve no thread's id.
const FUTEX_COMMANDS: [i32; 6] = [
    libc::FUTEX_WAKE,
    libc::FUTEX_WAIT,
    libc::FUTEX_WAKE_BITSET,
    libc::FUTEX_REQUEUE,
    libc::FUTEX_CMP_REQUEUE,
    libc::FUTEX_WAKE_OP,
];

/// The kernel compares these limits with a count for the whole user.
pub(crate) const PER_USER: &[i32] = &[libc::RLIMIT_NPROC as i32, libc::RLIMIT_SIGPENDING as i32];

#[rustfmt::skip]
pub(crate) const RULES: &[Rule] = &[
    // Descriptors that the process already holds.
    // Numbers: descriptors and offsets are its own. A folder's offset is what the tracer has set, or its end.
    // That end is fixed, except on a file system whose folders keep their size once they are emptied.
    Allow.on(&[
        close, close_range, copy_file_range, dup, dup2, dup3, fallocate, fchdir, fdatasync, fsync,
        ftruncate, lseek, pipe, pipe2, pread64, preadv, pwrite64, pwritev, read, readv, sendfile,
        splice, sync_file_range, tee, write, writev,
    ]),

    // Numbers: the supervisor lists a folder itself, with virtual inodes, in an order that the names decide.
    Trace(Listing).on(&[getdents, getdents64]),

    // Waiting.
    // Numbers: none.
    Allow.on(&[
        epoll_create, epoll_create1, epoll_ctl, epoll_pwait, epoll_pwait2, epoll_wait, eventfd,
        eventfd2, pause, poll, ppoll, pselect6, restart_syscall, sched_yield, select,
    ]),

    // Numbers: a futex with priority inheritance holds a real id, so none is offered. One that is not private
    // could count the waiters of other sandboxes, so the tracer makes it private.
    Allow.on(&[futex]).when(&[Masked(1, !FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG | FUTEX_WAIT_BITSET)]),
    Allow.on(&[futex]).when(&[OneOf(1, &with_flag(FUTEX_COMMANDS, FUTEX_PRIVATE_FLAG))]),
    Trace(Futex).on(&[futex]).when(&[Masked(1, !FUTEX_CLOCK_REALTIME, FUTEX_WAIT_BITSET)]),
    Trace(Futex).on(&[futex]).when(&[OneOf(1, &FUTEX_COMMANDS)]),
    Fail(ENOSYS).on(&[futex]),

    // Numbers: the kernel would compare a robust futex with a real id, or return that, so the supervisor keeps
    // these addresses.
    Broker.on(&[exit, exit_group, set_robust_list, set_tid_address]),

    // Its own memory.
    // Numbers: addresses are random, or those of the template. Pages that the kernel may drop would count others'
    // demand for memory.
    Fail(EINVAL).on(&[mmap]).when(&[Masked(3, libc::MAP_TYPE, libc::MAP_DROPPABLE)]),
    Allow.on(&[
        brk, membarrier, mlock, mmap, mprotect, mremap, msync, munlock, munmap, pkey_alloc,
        pkey_free, pkey_mprotect,
    ]),

    // Clocks and timers.
    // Numbers: each process counts its timers and its time from 0. A negative clock names a process, where 0 is
    // the caller, and a timer may name a thread. The tracer translates those.
    Allow.on(&[
        alarm, getitimer, gettimeofday, nanosleep, setitimer, time, timer_delete, timer_getoverrun,
        timer_gettime, timer_settime, timerfd_create, timerfd_gettime, timerfd_settime, times,
    ]),
    Allow.on(ON_A_CLOCK).when(&[Masked(0, i32::MIN, 0)]),
    Allow.on(ON_A_CLOCK).when(&[Masked(0, CLOCK_PROCESS, CLOCK_PROCESS)]),
    Allow.on(&[timer_create]).when(&[Masked(0, i32::MIN, 0), Null(1)]),
    Trace(Clock).on(ON_A_CLOCK),
    Trace(Clock).on(&[timer_create]),

    // Handling signals. Sending them is further down.
    // Numbers: a signal's details name its sender, which the tracer translates on delivery. It could not do that
    // for a signal that is read from a descriptor, so `signalfd` is not listed.
    Allow.on(&[rt_sigaction, rt_sigpending, rt_sigprocmask, rt_sigreturn, rt_sigsuspend, sigaltstack]),
    Allow.on(&[rt_sigtimedwait]).when(&[Null(1)]),
    Trace(Signal).on(&[rt_sigtimedwait]),

    // Its own state. With one user and no capabilities the last calls change nothing, and `posix_spawn` makes
    // them.
    // Numbers: these are constant or its own. Which processor it runs on is contention.
    Allow.on(&[
        arch_prctl, getcpu, getcwd, getegid, geteuid, getgid, getgroups, getrandom, getresgid,
        getresuid, getrlimit, getuid, sched_get_priority_max, sched_get_priority_min, umask, uname,
        setgid, setgroups, setregid, setresgid, setresuid, setreuid, setuid,
    ]),

    // Numbers: by lowering one of these limits it could count the user's processes or signals, so they stay.
    // A lower `RLIMIT_NOFILE` still shows how many descriptors the user is passing, which is contention.
    Pretend.on(&[setrlimit]).when(&[OneOf(0, PER_USER)]),
    Allow.on(&[prlimit64]).when(&[OneOf(0, &[0]), Null(2)]),
    Trace(Id).on(&[prlimit64]).when(&[OneOf(1, PER_USER)]),
    Allow.on(&[setrlimit]),

    // Its own ids and usage. The tree has its own session, so its process groups hold no outsider.
    // Numbers: ids are virtual, and the usage has no faults, context switches or inherited peak.
    Broker.on(&[capget, capset, getpid, getrusage, gettid]),
    Broker.on(&[setsid]).when(&[OneOf(0, &[OF_A_NEW_COPY])]),
    Trace(Id).on(&[getpgid, getpgrp, getppid, getsid, setpgid, setsid]),

    // Calls that take a path. The supervisor makes them, under the same Landlock rules. The kernel must make
    // the first ones itself, which it does while the tree's other threads are stopped.
    // Numbers: no path reaches the real `/proc`, and a link there shows only virtual ids and inodes.
    Trace(Path).on(&[chdir, execve, execveat]),
    Trace(Path).on(&[open]).when(&[Masked(1, O_PATH, O_PATH)]),
    Trace(Path).on(&[openat]).when(&[Masked(2, O_PATH, O_PATH)]),
    Broker.on(&[
        access, creat, faccessat, faccessat2, link, linkat, mkdir, mkdirat, mknod, mknodat, open,
        openat, readlink, readlinkat, rename, renameat, renameat2, rmdir, symlink, symlinkat,
        truncate, unlink, unlinkat,
    ]),

    // Landlock does not cover metadata, so the supervisor decides these calls too.
    // Numbers: inodes and devices are virtual. Mount ids, free space, load and the count of processes are fixed.
    Broker.on(&[
        chmod, chown, fchmod, fchmodat, fchown, fchownat, fstat, fstatfs, futimesat, lchown, lstat,
        newfstatat, stat, statfs, statx, sysinfo, utime, utimensat, utimes,
    ]),

    // Extended attributes would outlive the activation; programs cope with their absence.
    // Numbers: none.
    Fail(EOPNOTSUPP).on(&[
        fgetxattr, flistxattr, fremovexattr, fsetxattr, getxattr, lgetxattr, listxattr, llistxattr,
        lremovexattr, lsetxattr, removexattr, setxattr,
    ]),

    // Only threads may share descriptors, which is what makes judging a lock safe.
    // Numbers: the tracer writes the new id to memory in the kernel's stead, and translates the result. A child's
    // exit is told by `SIGCHLD` or not at all, as only that signal's details are translated.
    Trace(Birth).on(&[fork, vfork]),
    Trace(Birth).on(&[clone]).when(&[Masked(0, CLONE_NEVER | CLONE_THREAD, CLONE_THREAD)]),
    Trace(Birth).on(&[clone]).when(&[Masked(0, OF_A_PROCESS, SIGCHLD)]),
    Trace(Birth).on(&[clone]).when(&[Masked(0, OF_A_PROCESS, 0)]),
    Trace(Child).on(&[wait4, waitid]),

    // Every socket is one end of a UNIX pair of streams or packets, which ignores addresses. The
    // supervisor keeps the addresses, and `bind`, `listen`, `accept` and `connect` never run.
    // Numbers: ports and names are the tree's own, and begin anew with each tree.
    Broker.on(&[socket]).when(&[
        OneOf(0, &[AF_INET, AF_INET6]),
        Masked(1, SOCKET_TYPE, SOCK_STREAM),
        OneOf(2, &[0, IPPROTO_TCP]),
    ]),
    Broker.on(&[socket]).when(&[
        OneOf(0, &[AF_INET, AF_INET6]),
        Masked(1, SOCKET_TYPE, SOCK_DGRAM),
        OneOf(2, &[0, IPPROTO_UDP]),
    ]),
    // The kernel makes these pairs, and the tracer only notes that the tree has one.
    Trace(Socket).on(&[socketpair]).when(&[OneOf(0, &[AF_UNIX]), Masked(1, SOCKET_TYPE, SOCK_STREAM)]),
    Trace(Socket).on(&[socketpair]).when(&[OneOf(0, &[AF_UNIX]), Masked(1, SOCKET_TYPE, SOCK_SEQPACKET)]),
    Broker.on(&[socket, socketpair]).when(&[OneOf(0, &[AF_UNIX])]),
    Broker.on(&[bind, connect, getpeername, getsockname, listen]),

    // The options of sockets.
    // Numbers: the supervisor supplies credentials, with virtual ids. Only plain settings can be read, and not
    // for example `SO_COOKIE`, which counts the machine's sockets.
    Broker.on(&[getsockopt]).when(&[OneOf(1, INTERNET_LEVELS)]),
    Broker.on(&[getsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[libc::SO_PEERCRED])]),
    Allow.on(&[getsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[
        libc::SO_ERROR, libc::SO_TYPE, libc::SO_ACCEPTCONN, libc::SO_BROADCAST, libc::SO_DEBUG,
        libc::SO_DOMAIN, libc::SO_DONTROUTE, libc::SO_KEEPALIVE, libc::SO_LINGER, libc::SO_OOBINLINE,
        libc::SO_PASSCRED, libc::SO_PRIORITY, libc::SO_PROTOCOL, libc::SO_RCVBUF, libc::SO_RCVLOWAT,
        libc::SO_RCVTIMEO, libc::SO_REUSEADDR, libc::SO_REUSEPORT, libc::SO_SNDBUF, libc::SO_SNDLOWAT,
        libc::SO_SNDTIMEO, libc::SO_TIMESTAMP,
    ])]),
    Fail(ENOPROTOOPT).on(&[getsockopt]),
    Pretend.on(&[setsockopt]).when(&[OneOf(1, INTERNET_LEVELS)]),
    Pretend.on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[libc::SO_REUSEPORT])]),
    Trace(Credentials).on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[libc::SO_PASSCRED])]),
    Fail(ENOPROTOOPT).on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[SO_PASSPIDFD])]),
    Allow.on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET])]),

    // Sending and receiving. The tracer supplies what a UDP socket would do with an address.
    // Numbers: the kernel would compare credentials in a message with a real id, so the tracer lets none be sent.
    // Passing a descriptor fails when the user has too many on their way, which is contention.
    Allow.on(&[recvmmsg, shutdown]),
    Trace(Network).on(&[sendto, sendmmsg]).when(&[Masked(3, MSG_FASTOPEN, MSG_FASTOPEN)]),
    Trace(Network).on(&[sendmsg]).when(&[Masked(2, MSG_FASTOPEN, MSG_FASTOPEN)]),
    Allow.on(&[recvfrom, sendto]).when(&[OneOf(4, &[0])]),
    Trace(Socket).on(&[accept, accept4, recvfrom, recvmsg, sendmmsg, sendmsg, sendto]),
    // With this error alone, Node lists no interfaces instead of throwing.
    Fail(ENOSYS).on(&[socket]).when(&[OneOf(0, &[AF_NETLINK])]),
    // Go tries this for each listener, and falls back to TCP.
    Fail(EPROTONOSUPPORT).on(&[socket]).when(&[OneOf(2, &[libc::IPPROTO_MPTCP])]),
    Trace(Network).on(&[setsockopt, socket, socketpair]),

    // Not leases, directory notices or write hints, which are shared with other processes, nor
    // F_SETOWN, which sends them signals.
    // Numbers: no descriptor has an owner, and the tracer translates the holder of a lock.
    Allow.on(&[fcntl]).when(&[OneOf(1, &[
        libc::F_DUPFD, libc::F_DUPFD_CLOEXEC, libc::F_GETFD, libc::F_GETFL, libc::F_GETOWN,
        libc::F_GETPIPE_SZ, libc::F_SETFD, libc::F_SETFL, libc::F_SETPIPE_SZ,
    ])]),
    Trace(Lock).on(&[fcntl]).when(&[OneOf(1, &[
        libc::F_GETLK, libc::F_OFD_GETLK, libc::F_OFD_SETLK, libc::F_OFD_SETLKW, libc::F_SETLK,
        libc::F_SETLKW,
    ])]),
    Trace(Lock).on(&[flock]),

    // File-system requests such as FS_IOC_SETFLAGS work on a read-only descriptor.
    // Numbers: only how much it has to read. Others would give an inode's generation or its blocks.
    Allow.on(&[ioctl]).when(&[OneOf(1, &[
        libc::FIOCLEX as i32, libc::FIONBIO as i32, libc::FIONCLEX as i32, libc::FIONREAD as i32,
    ])]),
    Fail(ENOTTY).on(&[ioctl]),

    // Advice about its own pages. The rest is optional, and some of it evicts shared ones.
    // With MADV_FREE, one activation's use of memory could change a template's.
    // Numbers: none.
    Allow.on(&[madvise]).when(&[OneOf(2, &[
        libc::MADV_DONTNEED, libc::MADV_KEEPONFORK, libc::MADV_WIPEONFORK,
    ])]),
    // V8 asks that its heap be left out of a fork, and a template's copies need it.
    Pretend.on(&[madvise]).when(&[OneOf(2, &[libc::MADV_DOFORK, libc::MADV_DONTFORK])]),
    Pretend.on(&[madvise]).when(&[OneOf(2, &[
        libc::MADV_DODUMP, libc::MADV_DONTDUMP, libc::MADV_HUGEPAGE, libc::MADV_NOHUGEPAGE,
        libc::MADV_NORMAL, libc::MADV_RANDOM, libc::MADV_SEQUENTIAL, libc::MADV_WILLNEED,
    ])]),
    Trace(HugePages).on(&[madvise]).when(&[OneOf(2, &[libc::MADV_COLLAPSE])]),
    Fail(EINVAL).on(&[madvise]),
    // These act on the whole machine's page cache.
    Pretend.on(&[fadvise64, readahead, sync, syncfs]),

    // Not PR_SET_DUMPABLE, which would blind the supervisor, nor further seccomp filters.
    // Numbers: these are constant or its own.
    Allow.on(&[prctl]).when(&[OneOf(0, &[
        libc::PR_CAPBSET_READ, libc::PR_GET_CHILD_SUBREAPER, libc::PR_GET_DUMPABLE,
        libc::PR_GET_NAME, libc::PR_GET_NO_NEW_PRIVS, libc::PR_GET_PDEATHSIG, libc::PR_GET_SECCOMP,
        libc::PR_SET_CHILD_SUBREAPER, libc::PR_SET_NAME, libc::PR_SET_NO_NEW_PRIVS,
        libc::PR_SET_PDEATHSIG,
    ])]),
    Trace(HugePages).on(&[prctl]).when(&[OneOf(0, &[libc::PR_SET_THP_DISABLE])]),
    Fail(EINVAL).on(&[prctl]),

    // Calls that name a process, where 0 is the caller.
    // Numbers: the tracer translates the id, and any that is not the tree's names no process.
    Allow.on(&[
        prlimit64, sched_getaffinity, sched_getparam, sched_getscheduler, sched_setaffinity,
        sched_setscheduler,
    ]).when(&[OneOf(0, &[0])]),
    Trace(Id).on(&[
        kill, prlimit64, rt_sigqueueinfo, rt_tgsigqueueinfo, sched_getaffinity, sched_getparam,
        sched_getscheduler, sched_setaffinity, sched_setscheduler, tgkill, tkill,
    ]),
    Trace(Id).on(&[getpriority, setpriority]).when(&[OneOf(0, &[libc::PRIO_PROCESS as i32])]),

    // Programs try these and fall back. Seccomp cannot see the arguments of `clone3` and `openat2`
    // or the work of io_uring; inotify, `mincore` and `preadv2` show what other processes read;
    // the pages of a memfd would escape the limits; with `rseq` a stopped template could have the
    // kernel resume it in code of its own.
    // Numbers: none, as none of them runs.
    Fail(ENOSYS).on(&[
        clone3, fchmodat2, get_mempolicy, inotify_init, inotify_init1, io_uring_setup,
        landlock_create_ruleset, mbind, memfd_create, mincore, openat2, pidfd_open, preadv2,
        pwritev2, rseq, sched_getattr, sched_setattr, set_mempolicy,
    ]),
    // The remaining uses of calls that are allowed above with other arguments.
    Trace(Forbidden).on(&[clone, fcntl, getpriority, setpriority]),
];

const fn with_flag<const N: usize>(mut values: [i32; N], flag: i32) -> [i32; N] {
    let mut index = 0;
    while index < N {
        values[index] |= flag;
        index += 1;
    }
    values
}
