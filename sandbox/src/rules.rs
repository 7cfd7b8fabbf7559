//! The vocabulary of the system-call rules in [`crate::arch`].

use nix::errno::Errno;
use syscalls::Sysno;

/// A `Rule` gives a verdict on some system calls, under conditions. The first rule that matches a call
/// decides it.
#[derive(Debug)]
pub(crate) struct Rule {
    pub verdict: Verdict,
    pub calls: &'static [Sysno],
    /// The rule matches only if all these conditions on the arguments hold.
    pub when: &'static [Condition],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Allow,
    /// The call reports success and does nothing.
    Pretend,
    /// The call fails without a log line: ordinary programs try this, and cope.
    Fail(Errno),
    /// The supervisor serves the call. See [`crate::broker`].
    Broker,
    /// The supervisor stops the caller and looks at its registers.
    Trace(Question),
}

/// A `Question` says what the tracer has to settle about a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Question {
    /// No rule matched, so the call is logged and fails with `ENOSYS`.
    Unlisted,
    /// The call is forbidden, so it is logged and fails with `EPERM`.
    Forbidden,
    /// The call would use the network, so it is logged as that and fails with `EACCES`.
    Network,
    /// The call names a process or returns its id, so the tracer translates that.
    Id,
    /// The call may name a process in a clock, or a thread in a timer.
    Clock,
    /// The call makes a thread or a process.
    Birth,
    /// The call waits for a child.
    Child,
    /// The call uses a futex that other processes may share.
    Futex,
    /// The call waits for a signal, and would name its sender.
    Signal,
    /// The kernel must follow the call's path itself, so the tracer checks where that leads.
    Path,
    /// The call lists a folder.
    Listing,
    /// The call asks to be told who has sent each message.
    Credentials,
    /// The tracer checks whether the descriptor is a file in the scratch directory.
    Lock,
    /// The tracer adjusts a call that may wait on a socket.
    Socket,
    /// The call fails as if the kernel had no huge pages. Only the supervisor has a template make it.
    HugePages,
}

impl Question {
    const ALL: [Self; 15] = [
        Self::Unlisted,
        Self::Forbidden,
        Self::Network,
        Self::Id,
        Self::Clock,
        Self::Birth,
        Self::Child,
        Self::Futex,
        Self::Signal,
        Self::Path,
        Self::Listing,
        Self::Credentials,
        Self::Lock,
        Self::Socket,
        Self::HugePages,
    ];

    pub fn from_code(code: i64) -> Self {
        let known = Self::ALL.into_iter().find(|known| *known as i64 == code);
        known.unwrap_or(Self::Unlisted)
    }
}

/// A `Condition` tests one argument, counted from 0. All but `Null` test only its low 32 bits.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Condition {
    OneOf(u8, &'static [i32]),
    /// The argument's bits under a mask equal a value.
    Masked(u8, i32, i32),
    Null(u8),
}

impl Verdict {
    pub const fn on(self, calls: &'static [Sysno]) -> Rule {
        Rule {
            verdict: self,
            calls,
            when: &[],
        }
    }
}

impl Rule {
    pub const fn when(self, when: &'static [Condition]) -> Self {
        Self { when, ..self }
    }
}
