//! The ways in which an activation ends without a result, and what its caller is told.

use trapeze_adapters::shim;
use trapeze_policy::{LabelError, NotRaised};
use trapeze_sandbox::{End, Unguarded};

use crate::auth::Rejection;
use crate::settings::Limits;
use crate::size::Size;

/// An `ActivationError` says why a process gave no result, or why none was given the request.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ActivationError {
    /// The text is the action's own.
    #[error("An error has occurred: {0}")]
    Threw(String),
    /// The language says what it `expected`, and may have a sentence of `advice` for the log.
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
    #[error(
        "The action's result cannot be checked for login headers: a key or its __ow_headers is malformed."
    )]
    Uncheckable,
    #[error("The action's result exceeded {0}, the most that can pass between actions.")]
    TooLargeToSeal(Size),
    #[error("The action did not run: {0}.")]
    Parameters(#[from] ParameterError),
    #[error("The action did not run: {0}.")]
    Refused(#[from] EntryError),
    #[error("The action did not run, because its caller had stopped waiting for it to start.")]
    Withdrawn,
    #[error("The action did not run, because an earlier step of its sequence failed.")]
    EarlierStep,
    #[error("The declassifier did not run, because its use could not be written to the audit.")]
    NotAudited,
    #[error("The action did not run, because the operator has disabled it.")]
    Disabled,
    #[error("The action did not run, because the store cannot be reached just now.")]
    NoStore,
    #[error(
        "The action did not run, because the store cannot be reached just now, and could not say whether it is disabled."
    )]
    PerhapsDisabled,
    #[error("The action did not run, because its policy does not fit the store; the log says why.")]
    PolicyMismatch,
    #[error("The sequence has no further step.")]
    NoFurtherStep,
    #[error("The result cannot be sealed.")]
    NotSealed,
    /// The sandbox failed before any process had the request.
    #[error("The sandbox failed: {0}.")]
    NoProcess(trapeze_sandbox::Error),
    #[error("The sandbox failed: {0}.")]
    Sandbox(#[from] trapeze_sandbox::Error),
}

/// A `ParameterError` says why a request's parameters cannot be given to the action.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ParameterError {
    #[error("an array would leave it without its bound parameters")]
    Array,
    #[error("{0:?} is bound to it, and a caller cannot change it")]
    Bound(String),
    #[error("a parameter's name is not valid Unicode")]
    Unreadable(#[from] serde_json::Error),
    /// The login headers in a sealed call's parameters could not be removed.
    #[error(transparent)]
    Credentials(#[from] Rejection),
}

/// An `EntryError` says why an activation cannot have the label at which it would start.
#[derive(Debug, thiserror::Error)]
pub(crate) enum EntryError {
    #[error("a raise is refused in this container: {0}")]
    Unguarded(&'static Unguarded),
    /// The label to which a declassifier would release is not valid.
    #[error(transparent)]
    Declassify(LabelError),
    /// The policy's `runs_at` gives no label for this caller.
    #[error(transparent)]
    RunsAt(NotRaised),
    /// The shim refused the raise that `runs_at` asks for.
    #[error(transparent)]
    Raise(shim::NotRaised),
}

impl ActivationError {
    /// Gives the error of a process that ended in this way before it had a result.
    pub fn of(end: End, limits: &Limits) -> Self {
        match end {
            End::Exited(status) => Self::Exited(status),
            End::Signalled(signal) => Self::Killed(signal),
            End::Stopped | End::Frozen | End::NotFrozen(_) => Self::Killed("the runtime".into()),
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

    /// Says whether no code has run, and the same request may work later.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Self::NoStore
                | Self::PerhapsDisabled
                | Self::NotAudited
                | Self::Withdrawn
                | Self::NoProcess(_)
        )
    }
}
