//! The system-call allow-list. The first matching rule decides; a call that matches none is logged
//! and gets `ENOSYS`.

use libc::{
    AF_INET, AF_INET6, AF_NETLINK, AF_UNIX, CLONE_FILES, CLONE_THREAD, IPPROTO_IP, IPPROTO_IPV6,
    IPPROTO_TCP, IPPROTO_UDP, MSG_FASTOPEN, MSG_NOSIGNAL, SOCK_DGRAM, SOCK_SEQPACKET, SOCK_STREAM,
    SOL_SOCKET,
};
use nix::errno::Errno::{EINVAL, ENOSYS, ENOTTY, EOPNOTSUPP, EPROTONOSUPPORT};
use syscalls::Sysno::*;

use crate::rules::Condition::{Masked, OneOf};
use crate::rules::Question::{
    FirstArgumentIsOurs, Forbidden, HugePages, Lock, Network, SecondArgumentIsOurs, Socket,
};
use crate::rules::Rule;
use crate::rules::Verdict::{Allow, Broker, Fail, Pretend, Trace};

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

/// These bits of a socket type are not flags.
const SOCKET_TYPE: i32 = 0xf;
/// The options of these levels mean nothing to a UNIX socket.
const INTERNET_LEVELS: &[i32] = &[IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP, IPPROTO_UDP];

const ON_A_CLOCK: &[syscalls::Sysno] =
    &[clock_getres, clock_gettime, clock_nanosleep, timer_create];
/// These bits of a clock hold a process id, inverted.
const CLOCK_PROCESS: i32 = !7;
const CLOCK_OF_A_THREAD: i32 = 4;

#[rustfmt::skip]
pub(crate) const RULES: &[Rule] = &[
    // Descriptors that the process already holds.
    Allow.on(&[
        close, close_range, copy_file_range, dup, dup2, dup3, fallocate, fchdir, fdatasync, fsync,
        ftruncate, getdents, getdents64, lseek, pipe, pipe2, pread64, preadv, pwrite64, pwritev,
        read, readv, sendfile, splice, sync_file_range, tee, write, writev,
    ]),
    // Waiting.
    Allow.on(&[
        epoll_create, epoll_create1, epoll_ctl, epoll_pwait, epoll_pwait2, epoll_wait, eventfd,
        eventfd2, futex, pause, poll, ppoll, pselect6, restart_syscall, sched_yield, select, wait4,
        waitid,
    ]),
    // Its own memory.
    Allow.on(&[
        brk, membarrier, mlock, mmap, mprotect, mremap, msync, munlock, munmap, pkey_alloc,
        pkey_free, pkey_mprotect,
    ]),
    // Clocks and timers.
    Allow.on(&[
        alarm, getitimer, gettimeofday, nanosleep, setitimer, time, timer_delete, timer_getoverrun,
        timer_gettime, timer_settime, timerfd_create, timerfd_gettime, timerfd_settime, times,
    ]),
    // A negative clock names a process, whose processor time earlier activations may have moved.
    // Process 0 is the caller, and the kernel allows only its own threads.
    Allow.on(ON_A_CLOCK).when(&[Masked(0, i32::MIN, 0)]),
    Allow.on(ON_A_CLOCK).when(&[Masked(0, CLOCK_PROCESS, CLOCK_PROCESS)]),
    Allow.on(ON_A_CLOCK).when(&[Masked(0, CLOCK_OF_A_THREAD, CLOCK_OF_A_THREAD)]),
    Fail(EINVAL).on(ON_A_CLOCK),
    // Handling signals. Sending them is further down.
    Allow.on(&[
        rt_sigaction, rt_sigpending, rt_sigprocmask, rt_sigreturn, rt_sigsuspend, rt_sigtimedwait,
        sigaltstack, signalfd, signalfd4,
    ]),
    // Its own state. The tree has its own session, so its process groups hold no outsider.
    Allow.on(&[
        arch_prctl, capget, chdir, exit, exit_group, getcpu, getcwd, getegid, geteuid, getgid,
        getgroups, getpgrp, getpid, getppid, getrandom, getresgid, getresuid, getrlimit, getrusage,
        gettid, getuid, sched_get_priority_max, sched_get_priority_min, set_robust_list,
        set_tid_address, setpgid, setrlimit, umask, uname,
    ]),
    // Always allowed. A template's copy gets its streams while this call waits.
    Broker.on(&[setsid]),
    // With one id and no capabilities these change nothing, and `posix_spawn` and Chromium make them.
    Allow.on(&[capset, setgid, setgroups, setregid, setresgid, setresuid, setreuid, setuid]),
    // Compilers read thousands. Only another sandbox's scratch directory has a link worth hiding,
    // and a container or a private root keeps that out of sight.
    Allow.on(&[readlink, readlinkat]),

    // Landlock decides these. The supervisor watches, so that it can explain a refusal.
    Broker.on(&[
        access, creat, execve, execveat, faccessat, faccessat2, link, linkat, mkdir, mkdirat, mknod,
        mknodat, open, openat, rename, renameat, renameat2, rmdir, symlink, symlinkat, truncate,
        unlink, unlinkat,
    ]),
    // Landlock does not cover metadata, so the supervisor makes these calls itself.
    Broker.on(&[
        chmod, chown, fchmod, fchmodat, fchown, fchownat, fstat, fstatfs, futimesat, lchown, lstat,
        newfstatat, stat, statfs, statx, sysinfo, utime, utimensat, utimes,
    ]),
    // Extended attributes would outlive the activation; programs cope with their absence.
    Fail(EOPNOTSUPP).on(&[
        fgetxattr, flistxattr, fremovexattr, fsetxattr, getxattr, lgetxattr, listxattr, llistxattr,
        lremovexattr, lsetxattr, removexattr, setxattr,
    ]),

    // Only threads may share descriptors, which is what makes judging a lock safe.
    Allow.on(&[fork, vfork]),
    Allow.on(&[clone]).when(&[Masked(0, CLONE_NEVER | CLONE_THREAD, CLONE_THREAD)]),
    Allow.on(&[clone]).when(&[Masked(0, CLONE_NEVER | CLONE_THREAD | CLONE_FILES, 0)]),

    // Every socket is one end of a UNIX pair of streams or packets, which ignores addresses. The
    // supervisor keeps the addresses, and `bind`, `listen`, `accept` and `connect` never run.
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
    Broker.on(&[getsockopt]).when(&[OneOf(1, INTERNET_LEVELS)]),
    Pretend.on(&[setsockopt]).when(&[OneOf(1, INTERNET_LEVELS)]),
    Pretend.on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET]), OneOf(2, &[libc::SO_REUSEPORT])]),
    Allow.on(&[setsockopt]).when(&[OneOf(1, &[SOL_SOCKET])]),
    Allow.on(&[getsockopt, recvmmsg, shutdown]),
    // The tracer only supplies what a UDP socket would do with an address, so it may miss a call.
    // Streams are sent with MSG_NOSIGNAL, and so is a new process's listener, before it is traced.
    Trace(Network).on(&[sendto, sendmmsg]).when(&[Masked(3, MSG_FASTOPEN, MSG_FASTOPEN)]),
    Trace(Network).on(&[sendmsg]).when(&[Masked(2, MSG_FASTOPEN, MSG_FASTOPEN)]),
    Allow.on(&[recvfrom, sendto]).when(&[OneOf(4, &[0])]),
    Allow.on(&[sendmsg]).when(&[Masked(2, MSG_NOSIGNAL, MSG_NOSIGNAL)]),
    Trace(Socket).on(&[accept, accept4, recvfrom, recvmsg, sendmmsg, sendmsg, sendto]),
    // With this error alone, Node lists no interfaces instead of throwing.
    Fail(ENOSYS).on(&[socket]).when(&[OneOf(0, &[AF_NETLINK])]),
    // Go tries this for each listener, and falls back to TCP.
    Fail(EPROTONOSUPPORT).on(&[socket]).when(&[OneOf(2, &[libc::IPPROTO_MPTCP])]),
    Trace(Network).on(&[setsockopt, socket, socketpair]),

    // Not leases, directory notices or write hints, which are shared with other processes, nor
    // F_SETOWN, which sends them signals.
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
    Allow.on(&[ioctl]).when(&[OneOf(1, &[
        libc::FIOCLEX as i32, libc::FIONBIO as i32, libc::FIONCLEX as i32, libc::FIONREAD as i32,
    ])]),
    Fail(ENOTTY).on(&[ioctl]),

    // Advice about its own pages. The rest is optional, and some of it evicts shared ones.
    // With MADV_FREE, one activation's use of memory could change a template's.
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
    Allow.on(&[prctl]).when(&[OneOf(0, &[
        libc::PR_CAPBSET_READ, libc::PR_GET_CHILD_SUBREAPER, libc::PR_GET_DUMPABLE,
        libc::PR_GET_NAME, libc::PR_GET_NO_NEW_PRIVS, libc::PR_GET_PDEATHSIG, libc::PR_GET_SECCOMP,
        libc::PR_SET_CHILD_SUBREAPER, libc::PR_SET_NAME, libc::PR_SET_NO_NEW_PRIVS,
        libc::PR_SET_PDEATHSIG,
    ])]),
    Trace(HugePages).on(&[prctl]).when(&[OneOf(0, &[libc::PR_SET_THP_DISABLE])]),
    Fail(EINVAL).on(&[prctl]),

    // Calls that name a process: 0 is the caller, and any other must be in the tree.
    Allow.on(&[
        getpgid, getsid, prlimit64, sched_getaffinity, sched_getparam, sched_getscheduler,
        sched_setaffinity, sched_setscheduler,
    ]).when(&[OneOf(0, &[0])]),
    Trace(FirstArgumentIsOurs).on(&[
        getpgid, getsid, kill, prlimit64, rt_sigqueueinfo, rt_tgsigqueueinfo, sched_getaffinity,
        sched_getparam, sched_getscheduler, sched_setaffinity, sched_setscheduler, tgkill, tkill,
    ]),
    Trace(SecondArgumentIsOurs).on(&[getpriority, setpriority])
        .when(&[OneOf(0, &[libc::PRIO_PROCESS as i32])]),

    // Programs try these and fall back. Seccomp cannot see the arguments of `clone3` and `openat2`
    // or the work of io_uring; inotify, `mincore` and `preadv2` show what other processes read;
    // the pages of a memfd would escape the limits; with `rseq` a stopped template could have the
    // kernel resume it in code of its own.
    Fail(ENOSYS).on(&[
        clone3, fchmodat2, get_mempolicy, inotify_init, inotify_init1, io_uring_setup,
        landlock_create_ruleset, mbind, memfd_create, mincore, openat2, pidfd_open, preadv2,
        pwritev2, rseq, sched_getattr, sched_setattr, set_mempolicy,
    ]),
    // The remaining uses of calls that are allowed above with other arguments.
    Trace(Forbidden).on(&[clone, fcntl, getpriority, setpriority]),
];

/// This rule lets a file be opened as gcc opens a header without the broker. It goes before [`RULES`], unless
/// the supervisor watches includes. Landlock decides these opens either way.
pub(crate) const UNWATCHED_INCLUDES: Rule = Allow.on(&[openat]).when(&[OneOf(
    2,
    &[libc::O_NOCTTY, libc::O_NOCTTY | libc::O_CLOEXEC],
)]);
