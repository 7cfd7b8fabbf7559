//! Decodes the arguments of each brokered system call into a `Call`.

use libc::{AT_FDCWD, O_CREAT, O_NOFOLLOW, O_TRUNC, O_WRONLY};
use syscalls::Sysno;

use crate::call::{Call, NewFile, PathArgument, SocketCall, TimeFormat};

pub(crate) fn decode(number: i32, arguments: [u64; 6]) -> Option<Call> {
    let int = |index: usize| arguments[index] as i32;
    let unsigned = |index: usize| arguments[index] as u32;
    let plain = |path: usize| PathArgument::new(AT_FDCWD, arguments[path]);
    let at = |directory: usize| PathArgument::new(int(directory), arguments[directory + 1]);
    let descriptor = PathArgument::descriptor(int(0));
    let open = |path: PathArgument, flags: i32, mode: usize| Call::Open {
        path: if flags & O_NOFOLLOW == 0 {
            path
        } else {
            path.no_follow()
        },
        flags,
        mode: unsigned(mode),
    };
    let create = |path: PathArgument, new| Call::Create(path.no_follow(), new);
    let folder = |mode: usize| NewFile::Folder {
        mode: unsigned(mode),
    };
    let node = |mode: usize| NewFile::Node {
        mode: unsigned(mode),
    };
    let link = NewFile::Link {
        target: arguments[0],
    };
    let remove = |path: PathArgument, flags| Call::Remove {
        path: path.no_follow(),
        flags,
    };
    let rename = |from: PathArgument, to: PathArgument, flags| Call::Rename {
        from: from.no_follow(),
        to: to.no_follow(),
        flags,
    };
    let access = |path, mode: usize| Call::Access {
        path,
        mode: int(mode),
    };
    let read_link = |path: PathArgument, out: usize| Call::ReadLink {
        path: path.no_follow(),
        out: arguments[out],
        room: int(out + 1),
    };
    let capabilities = |is_change| Call::Capabilities {
        header: arguments[0],
        sets: arguments[1],
        is_change,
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
        Sysno::open => open(plain(0), int(1), 2),
        Sysno::openat => open(at(0), int(2), 3),
        Sysno::creat => open(plain(0), O_CREAT | O_WRONLY | O_TRUNC, 1),
        Sysno::execve => Call::Execute(plain(0)),
        Sysno::execveat => Call::Execute(at(0).with_flags(int(4))),
        Sysno::chdir => Call::Enter(plain(0)),
        Sysno::truncate => Call::Truncate {
            path: plain(0),
            length: arguments[1].cast_signed(),
        },
        Sysno::mkdir => create(plain(0), folder(1)),
        Sysno::mkdirat => create(at(0), folder(2)),
        Sysno::mknod => create(plain(0), node(1)),
        Sysno::mknodat => create(at(0), node(2)),
        Sysno::symlink => create(plain(1), link),
        Sysno::symlinkat => create(at(1), link),
        Sysno::unlink => remove(plain(0), 0),
        Sysno::rmdir => remove(plain(0), libc::AT_REMOVEDIR),
        Sysno::unlinkat => remove(at(0), int(2)),
        Sysno::link => Call::Link(plain(0).no_follow(), plain(1).no_follow()),
        Sysno::linkat => {
            let follow = int(4) & libc::AT_SYMLINK_FOLLOW != 0;
            let from = PathArgument {
                follow,
                ..at(0).with_flags(int(4))
            };
            Call::Link(from, at(2).no_follow())
        }
        Sysno::rename => rename(plain(0), plain(1), 0),
        Sysno::renameat => rename(at(0), at(2), 0),
        Sysno::renameat2 => rename(at(0), at(2), unsigned(4)),
        Sysno::access => access(plain(0), 1),
        Sysno::faccessat => access(at(0), 2),
        Sysno::faccessat2 => access(at(0).with_flags(int(3)), 2),
        Sysno::readlink => read_link(plain(0), 1),
        Sysno::readlinkat => read_link(at(0).with_flags(libc::AT_EMPTY_PATH), 2),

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
        Sysno::getpid => Call::ProcessId,
        Sysno::gettid => Call::ThreadId,
        Sysno::getrusage => Call::Usage {
            who: int(0),
            out: arguments[1],
        },
        Sysno::capget => capabilities(false),
        Sysno::capset => capabilities(true),
        Sysno::set_robust_list => Call::SetRobustList(arguments[0]),
        Sysno::set_tid_address => Call::SetClearedWord(arguments[0]),
        Sysno::exit => Call::Exit {
            whole_process: false,
        },
        Sysno::exit_group => Call::Exit {
            whole_process: true,
        },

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
        Sysno::getsockopt if int(1) == libc::SOL_SOCKET => on_socket(SocketCall::ReadPeer {
            out: arguments[3],
            length: arguments[4],
        }),
        Sysno::getsockopt => on_socket(SocketCall::ReadOption {
            out: arguments[3],
            length: arguments[4],
        }),
        Sysno::getsockname => socket_name(false),
        Sysno::getpeername => socket_name(true),
        _ => return None,
    })
}
