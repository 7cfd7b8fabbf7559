//! What the caller and the supervisor say to each other.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{Config, Error};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Configure(Box<Config>),
    Start,
    Freeze,
    Fork,
    Survey,
    Pause,
    Resume,
    Stop,
    Settle,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Report {
    Configured,
    Failed(Error),
    /// This report carries the descriptors of [`Streams`](crate::Streams).
    Started,
    Resumed,
    /// This report carries the caller's end of the connection.
    Connection {
        peer: SocketAddr,
    },
    Refused(Refusal),
    Bound(u16),
    Ended(End),
    Settled,
}

/// An `End` says why a process tree no longer runs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    /// The first process exited with this status.
    Exited(i32),
    /// The first process was killed by the named signal.
    Signalled(String),
    /// The caller asked for the tree to be stopped.
    Stopped,
    /// The program could not be executed, for the given reason.
    NotExecuted(String),
    /// The tree has left a template.
    Frozen,
    /// The tree could not leave a template. The text completes "the action …".
    NotFrozen(String),
    /// The tree is held stopped, until it is resumed.
    Paused,
    MemoryLimit,
    TaskLimit,
    ScratchLimit,
}

/// A `Refusal` describes something that sandboxed code tried and was not allowed to do. That code chose the
/// texts in it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Refusal {
    Read(String),
    Execute(String),
    Write(String),
    ChangeAttributes(String),
    Lock(String),
    Connect(String),
    /// The code tried to listen on an address that is not the tree's to take.
    Listen(String),
    /// The code used the network in a way that the sandbox does not offer.
    Network(String),
    /// The code aimed a call at a process outside the tree.
    OtherProcess {
        call: String,
        pid: i32,
    },
    SystemCall(String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(path) => write!(f, "read {path:?}"),
            Self::Execute(path) => write!(f, "execute {path:?}"),
            Self::Write(path) => write!(f, "write {path:?}"),
            Self::ChangeAttributes(path) => write!(f, "change the attributes of {path:?}"),
            Self::Lock(path) => write!(f, "lock {path:?}"),
            Self::Connect(address) => write!(f, "connect to {address:?}"),
            Self::Listen(address) => write!(f, "listen on {address:?}"),
            Self::Network(call) => write!(f, "use the network ({call})"),
            Self::OtherProcess { call, pid } => write!(f, "call {call} on process {pid}"),
            Self::SystemCall(call) => write!(f, "make the system call {call}"),
        }
    }
}
