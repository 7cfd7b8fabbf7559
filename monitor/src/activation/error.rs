//! Why an activation did not start, or why its result cannot be passed on. Its caller reads these.

use trapeze_policy::{LabelError, LabelRefusal, NotRaised, NotStarted, format_size};

use crate::calls::message::MAX_PAYLOAD_BYTES;
use crate::login::Rejection;
use crate::raise::RaiseError;

/// A `RunError` tells the monitor what it needs to know of a proxy's reason why an activation has no result.
pub trait RunError: std::fmt::Display + From<ReleaseError> {
    fn is_timeout(&self) -> bool;

    /// Says whether no code has run, and the same request may work later.
    fn is_retryable(&self) -> bool;
}

/// An `EntryError` says why no code was given the request.
#[derive(Debug, thiserror::Error)]
pub enum EntryError {
    #[error("The action exceeded its time limit.")]
    Time,
    #[error("The action did not run: {0}.")]
    Parameters(#[from] ParameterError),
    #[error("The action did not run: {0}.")]
    Refused(#[from] Refusal),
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
}

/// A `ParameterError` says why a request's parameters cannot be given to the action.
#[derive(Debug, thiserror::Error)]
pub enum ParameterError {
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

/// A `Refusal` says why an activation cannot have the label at which it would start.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// The label to which a declassifier would release is not valid.
    #[error(transparent)]
    Declassify(LabelError),
    /// The policy's `runs_at` gives no label for this caller.
    #[error(transparent)]
    RunsAt(NotRaised),
    /// A workflow has joined labels, and the result is above the ceiling.
    #[error(transparent)]
    Ceiling(LabelRefusal),
    /// A call imitates a web request that its user may not make.
    #[error(transparent)]
    Route(NotStarted),
    /// The activation would have to begin with a raise, and that is refused.
    #[error(transparent)]
    Raise(RaiseError),
}

/// A `ReleaseError` says why a result cannot go to its caller.
#[derive(Debug, thiserror::Error)]
pub enum ReleaseError {
    #[error(
        "The action's result cannot be checked for login headers: a key or its __ow_headers is malformed."
    )]
    Uncheckable,
    #[error("The action's result exceeded {}, the most that can pass between actions.", format_size(MAX_PAYLOAD_BYTES as i64))]
    TooLargeToSeal,
    /// The result is not JSON, which only code that writes to the runtime's own channel can cause.
    #[error("The action wrote to descriptor 3, which belongs to the runtime.")]
    NotJson,
    #[error("The sequence has no further step.")]
    NoFurtherStep,
    #[error("The result cannot be sealed.")]
    NotSealed,
}

impl EntryError {
    /// Says whether the same request may work later.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Self::NoStore | Self::PerhapsDisabled | Self::NotAudited | Self::Withdrawn
        )
    }
}
