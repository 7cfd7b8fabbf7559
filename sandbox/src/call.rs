//! A brokered system call, in a form that is the same on every processor.

/// A `PathArgument` holds the arguments by which a call names a file. `address` points into the caller's
/// memory.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PathArgument {
    pub directory: i32,
    pub address: u64,
    pub follow: bool,
    /// This says whether an empty or null path means `directory` itself.
    pub may_be_empty: bool,
}

impl PathArgument {
    pub fn new(directory: i32, address: u64) -> Self {
        Self {
            directory,
            address,
            follow: true,
            may_be_empty: false,
        }
    }

    pub fn descriptor(descriptor: i32) -> Self {
        // AT_FDCWD is no descriptor here, and -1 never is.
        Self::new(descriptor.max(-1), 0).with_flags(libc::AT_EMPTY_PATH)
    }

    pub fn no_follow(self) -> Self {
        self.with_flags(libc::AT_SYMLINK_NOFOLLOW)
    }

    pub fn with_flags(mut self, flags: i32) -> Self {
        self.follow &= flags & libc::AT_SYMLINK_NOFOLLOW == 0;
        self.may_be_empty |= flags & libc::AT_EMPTY_PATH != 0;
        self
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum TimeFormat {
    Seconds,
    Microseconds,
    Nanoseconds,
}

/// A `NewFile` says what a call is to create.
#[derive(Debug, Clone, Copy)]
pub(crate) enum NewFile {
    Folder { mode: u32 },
    Node { mode: u32 },
    Link { target: u64 },
}

/// A `Call` is a brokered call with its arguments. Fields of type `u64` are addresses in the caller's memory.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Call {
    Open {
        path: PathArgument,
        flags: i32,
        mode: u32,
    },
    Execute(PathArgument),
    /// The call changes the working directory.
    Enter(PathArgument),
    Truncate {
        path: PathArgument,
        length: i64,
    },
    Create(PathArgument, NewFile),
    Remove {
        path: PathArgument,
        flags: i32,
    },
    Link(PathArgument, PathArgument),
    Rename {
        from: PathArgument,
        to: PathArgument,
        flags: u32,
    },
    Access {
        path: PathArgument,
        mode: i32,
    },
    ReadLink {
        path: PathArgument,
        out: u64,
        room: i32,
    },
    Stat {
        path: PathArgument,
        out: u64,
    },
    Statx {
        path: PathArgument,
        out: u64,
    },
    Statfs {
        path: PathArgument,
        out: u64,
    },
    Sysinfo {
        out: u64,
    },
    Chmod {
        path: PathArgument,
        mode: u32,
    },
    Chown {
        path: PathArgument,
        user: u32,
        group: u32,
    },
    SetTimes {
        path: PathArgument,
        times: u64,
        format: TimeFormat,
    },
    NewSession,
    ProcessId,
    ThreadId,
    Usage {
        who: i32,
        out: u64,
    },
    Capabilities {
        header: u64,
        sets: u64,
        is_change: bool,
    },
    SetRobustList(u64),
    SetClearedWord(u64),
    Exit {
        whole_process: bool,
    },
    Socket {
        family: i32,
        flags: i32,
    },
    SocketPair {
        flags: i32,
        out: u64,
    },
    OnSocket(i32, SocketCall),
}

/// A `SocketCall` is a call on a socket that the caller holds, with its other arguments.
#[derive(Debug, Clone, Copy)]
pub(crate) enum SocketCall {
    Bind { address: u64, length: u32 },
    Listen,
    Connect { address: u64, length: u32 },
    Name { out: u64, length: u64, peer: bool },
    ReadPeer { out: u64, length: u64 },
    ReadOption { out: u64, length: u64 },
}
