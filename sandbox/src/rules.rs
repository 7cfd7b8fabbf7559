//! The vocabulary of the system-call rules in [`crate::arch`].

use nix::errno::Errno;
use syscalls::Sysno;

/// A verdict on some system calls, under conditions. The first rule that matches a call decides it.
#[derive(Debug)]
pub(crate) struct Rule {
    pub verdict: Verdict,
    pub calls: &'static [Sysno],
    /// The conditions on the arguments, all of which must hold for the rule to match.
    pub when: &'static [Condition],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Allow,
    /// Report success and do nothing.
    Pretend,
    /// Fail without a log line: ordinary programs try this, and cope.
    Fail(Errno),
    /// The supervisor serves the call, or watches it go to Landlock. See [`crate::broker`].
    Broker,
    /// The supervisor stops the caller and looks at its registers.
    Trace(Question),
}

/// What the tracer has to settle about a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Question {
    /// No rule matched: log it, and fail with `ENOSYS`.
    Unlisted,
    /// The call is forbidden: log it, and fail with `EPERM`.
    Forbidden,
    /// The call would use the network: log it as that, and fail with `EACCES`.
    Network,
    /// Is the process named by the first argument in the tree?
    FirstArgumentIsOurs,
    SecondArgumentIsOurs,
    /// Is the descriptor a file in the scratch directory?
    Lock,
}

impl Question {
    const ALL: [Self; 6] = [
        Self::Unlisted,
        Self::Forbidden,
        Self::Network,
        Self::FirstArgumentIsOurs,
        Self::SecondArgumentIsOurs,
        Self::Lock,
    ];

    pub fn from_code(code: i64) -> Self {
        let known = Self::ALL.into_iter().find(|known| *known as i64 == code);
        known.unwrap_or(Self::Unlisted)
    }
}

/// A test on the low 32 bits of one argument, counted from 0.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Condition {
    OneOf(u8, &'static [i32]),
    /// The argument's bits under a mask equal a value.
    Masked(u8, i32, i32),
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
