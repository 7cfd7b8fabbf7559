//! The ways in which an activation ends without a result, and what its caller is told.

use trapeze_monitor::activation::{EntryError, ReleaseError, RunError};
use trapeze_sandbox::End;

use crate::settings::Limits;
use crate::size::Size;

/// An `ActivationError` says why a process gave no result, or why none was given the request.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ActivationError {
    /// The action threw an error. The text is the action's own.
    #[error("An error has occurred: {0}")]
    Threw(String),
    /// The action gave nothing that can be a result. The language says what it `expected`, and may have a
    /// sentence of `advice` for the log.
    #[error("The action did not return a {expected}.")]
    NotADictionary {
        expected: &'static str,
        advice: &'static str,
    },
    #[error("The action exited with status {0} before it gave a result.")]
    Exited(i32),
    #[error("The action was killed by {0} before it gave a result.")]
    Killed(String),
    #[error("The action could not be started: {0}.")]
    NotStarted(String),
    #[error("The action exceeded its time limit.")]
    Time,
    #[error("The action was still running at the end of the wait after its raise.")]
    RaiseWait,
    #[error("The action exceeded its memory limit of {0}.")]
    Memory(Size),
    #[error("The action exceeded its limit of {0} processes and threads.")]
    Processes(usize),
    #[error("The action exceeded its scratch directory's limit of {0}.")]
    Scratch(Size),
    #[error("The action exceeded its log limit of {0}.")]
    Log(Size),
    #[error("The action's result exceeded the limit of {0}.")]
    Result(Size),
    #[error("The action wrote to descriptor 3, which belongs to the runtime.")]
    Protocol,
    #[error(transparent)]
    Entry(EntryError),
    #[error(transparent)]
    Release(#[from] ReleaseError),
    /// The sandbox failed before any process had the request.
    #[error("The sandbox failed: {0}.")]
    NoProcess(trapeze_sandbox::Error),
    #[error("The sandbox failed: {0}.")]
    Sandbox(#[from] trapeze_sandbox::Error),
}

impl ActivationError {
    /// Gives the error of a process that ended in this way before it had a result.
    pub fn of(end: End, limits: &Limits) -> Self {
        match end {
            End::Exited(status) => Self::Exited(status),
            End::Signalled(signal) => Self::Killed(signal),
            End::Stopped | End::Paused | End::Frozen | End::NotFrozen(_) => {
                Self::Killed("the runtime".into())
            }
            End::NotExecuted(why) => Self::NotStarted(why),
            End::MemoryLimit => Self::Memory(limits.memory),
            End::TaskLimit => Self::Processes(limits.processes),
            End::ScratchLimit => Self::Scratch(limits.scratch),
        }
    }

    /// Gives the text for use after another introduction.
    pub fn cause(&self) -> String {
        match self {
            Self::Threw(text) => text.clone(),
            other => other.to_string(),
        }
    }

    /// Gives the text for the operator's log, with any advice.
    pub fn note(&self) -> String {
        format!("{self}{}", self.advice())
    }

    /// Gives a sentence to follow the error's text, or an empty string.
    pub fn advice(&self) -> String {
        match (self, self.setting()) {
            (_, Some(setting)) => format!(" To allow more, raise {setting}."),
            (Self::NotADictionary { advice, .. }, _) => (*advice).into(),
            (Self::NotStarted(why), _) if why.contains("interpreter") => {
                " If it is installed outside /usr, allow its folder with --read.".into()
            }
            _ => String::new(),
        }
    }

    /// Names the setting that would give the action more room.
    fn setting(&self) -> Option<&'static str> {
        Some(match self {
            Self::Time => "the action's timeout in OpenWhisk, else --timeout",
            Self::RaiseWait => "the action's raise_wait in the policy",
            Self::Memory(_) => "the action's memory in OpenWhisk, else --memory",
            Self::Processes(_) => "--processes",
            Self::Scratch(_) => "--scratch-size",
            Self::Log(_) => "--log-size",
            Self::Result(_) => "--result-size",
            _ => return None,
        })
    }
}

impl RunError for ActivationError {
    fn is_timeout(&self) -> bool {
        matches!(self, Self::Time)
    }

    fn is_retryable(&self) -> bool {
        match self {
            Self::Entry(error) => error.is_retryable(),
            _ => matches!(self, Self::NoProcess(_)),
        }
    }
}

impl From<EntryError> for ActivationError {
    fn from(error: EntryError) -> Self {
        match error {
            EntryError::Time => Self::Time,
            other => Self::Entry(other),
        }
    }
}
