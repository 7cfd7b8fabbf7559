//! Decodes the arguments of each brokered system call into a `Call`.

use libc::{AT_FDCWD, O_CREAT, O_NOFOLLOW, O_TRUNC, O_WRONLY};
use syscalls::Sysno;

use crate::call::{Call, PathArgument, SocketCall, TimeFormat};

pub(crate) fn decode(number: i32, arguments: [u64; 6]) -> Option<Call> {
    let int = |index: usize| arguments[index] as i32;
    let unsigned = |index: usize| arguments[index] as u32;
    let plain = |path: usize| PathArgument::new(AT_FDCWD, arguments[path]);
    let at = |directory: usize| PathArgument::new(int(directory), arguments[directory + 1]);
    let descriptor = PathArgument::descriptor(int(0));
    let open = |path: PathArgument, flags: i32| Call::Open {
        path: if flags & O_NOFOLLOW == 0 {
            path
        } else {
            path.no_follow()
        },
        flags,
    };
    let stat = |path, out: usize| Call::Stat {
        path,
        out: arguments[out],
    };
    let statfs = |path| Call::Statfs {
        path,
        out: arguments[1],
    };
    let chmod = |path, mode: usize| Call::Chmod {
        path,
        mode: unsigned(mode),
    };
    let chown = |path, user: usize| Call::Chown {
        path,
        user: unsigned(user),
        group: unsigned(user + 1),
    };
    let set_times = |path, times: usize, format| Call::SetTimes {
        path,
        times: arguments[times],
        format,
    };
    let at_or_descriptor = if arguments[1] == 0 { descriptor } else { at(0) };
    let on_socket = |call| Call::OnSocket(int(0), call);
    let socket_name = |peer| {
        on_socket(SocketCall::Name {
            out: arguments[1],
            length: arguments[2],
            peer,
        })
    };
    let (address, length) = (arguments[1], unsigned(2));

    Some(match Sysno::new(usize::try_from(number).ok()?)? {
        Sysno::open => open(plain(0), int(1)),
        Sysno::openat => open(at(0), int(2)),
        Sysno::creat => open(plain(0), O_CREAT | O_WRONLY | O_TRUNC),
        Sysno::execve => Call::Execute(plain(0)),
        Sysno::execveat => Call::Execute(at(0).with_flags(int(4))),
        Sysno::truncate => Call::Write(plain(0)),
        Sysno::mkdir | Sysno::mknod => Call::Create(plain(0).no_follow()),
        Sysno::mkdirat | Sysno::mknodat => Call::Create(at(0).no_follow()),
        Sysno::symlink => Call::Create(plain(1).no_follow()),
        Sysno::symlinkat => Call::Create(at(1).no_follow()),
        Sysno::unlink | Sysno::rmdir => Call::Remove(plain(0).no_follow()),
        Sysno::unlinkat => Call::Remove(at(0).no_follow()),
        Sysno::link => Call::Link(plain(0).no_follow(), plain(1).no_follow()),
        Sysno::linkat => Call::Link(at(0).no_follow(), at(2).no_follow()),
        Sysno::rename => Call::Rename(plain(0).no_follow(), plain(1).no_follow()),
        Sysno::renameat | Sysno::renameat2 => Call::Rename(at(0).no_follow(), at(2).no_follow()),
        Sysno::access => Call::Access(plain(0)),
        Sysno::faccessat => Call::Access(at(0)),
        Sysno::faccessat2 => Call::Access(at(0).with_flags(int(3))),

        Sysno::stat => stat(plain(0), 1),
        Sysno::lstat => stat(plain(0).no_follow(), 1),
        Sysno::fstat => stat(descriptor, 1),
        Sysno::newfstatat => stat(at(0).with_flags(int(3)), 2),
        Sysno::statx => Call::Statx {
            path: at(0).with_flags(int(2)),
            out: arguments[4],
        },
        Sysno::statfs => statfs(plain(0)),
        Sysno::fstatfs => statfs(descriptor),
        Sysno::sysinfo => Call::Sysinfo { out: arguments[0] },

        Sysno::chmod => chmod(plain(0), 1),
        Sysno::fchmod => chmod(descriptor, 1),
        Sysno::fchmodat => chmod(at(0), 2),
        Sysno::chown => chown(plain(0), 1),
        Sysno::lchown => chown(plain(0).no_follow(), 1),
        Sysno::fchown => chown(descriptor, 1),
        Sysno::fchownat => chown(at(0).with_flags(int(4)), 2),
        Sysno::utime => set_times(plain(0), 1, TimeFormat::Seconds),
        Sysno::utimes => set_times(plain(0), 1, TimeFormat::Microseconds),
        Sysno::futimesat => set_times(at_or_descriptor, 2, TimeFormat::Microseconds),
        Sysno::utimensat => set_times(
            at_or_descriptor.with_flags(int(3)),
            2,
            TimeFormat::Nanoseconds,
        ),

        Sysno::setsid => Call::NewSession,
        Sysno::socket => Call::Socket {
            family: int(0),
            flags: int(1),
        },
        Sysno::socketpair => Call::SocketPair {
            flags: int(1),
            out: arguments[3],
        },
        Sysno::bind => on_socket(SocketCall::Bind { address, length }),
        Sysno::listen => on_socket(SocketCall::Listen),
        Sysno::connect => on_socket(SocketCall::Connect { address, length }),
        Sysno::getsockopt => on_socket(SocketCall::ReadOption {
            out: arguments[3],
            length: arguments[4],
        }),
        Sysno::getsockname => socket_name(false),
        Sysno::getpeername => socket_name(true),
        _ => return None,
    })
}
