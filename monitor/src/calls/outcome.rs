//! What can come of a call.

use serde_json::value::RawValue;
use serde_json::{Value, json};
use trapeze_common::BoxError;
use trapeze_policy::SecurityContext;

use super::message::{Call, Ending, MAX_PAYLOAD_BYTES};
use super::no_answer::NoAnswer;
use crate::clients::openwhisk::THROTTLED;
use crate::queue::jobs::RetryableError;

/// A `CallError` says why a call failed before its action ran.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("the application has no action {0:?}")]
    NoAction(String),
    #[error("the parameters must be a JSON object or array")]
    NotAnArgument,
    #[error("the parameters are larger than {MAX_PAYLOAD_BYTES} bytes")]
    TooLarge,
    #[error("{THROTTLED}")]
    Throttled,
    /// No container took the call in time. To the code, this looks the same as throttling.
    #[error("{THROTTLED}")]
    NoContainer,
    /// The call could not be made. The cause is for the operator.
    #[error("{0}")]
    Unavailable(BoxError),
}

/// An `Outcome` says how a call ended. All of it is at `context`'s label.
#[derive(Debug)]
pub struct Outcome {
    pub(crate) call: String,
    pub activation: Option<String>,
    pub(crate) context: SecurityContext,
    /// This says how the action ended. It is `None` if no envelope came back, so that the action may or may
    /// not have run.
    pub ending: Option<Ending>,
    /// This says whether a container failed to start, after an earlier step of the sequence had run.
    pub(crate) is_the_platforms_fault: bool,
    /// The action's result has an `error` unless the action succeeded.
    pub result: Box<RawValue>,
}

impl Outcome {
    pub(super) fn unanswered(
        call: &Call,
        activation: Option<String>,
        from: &SecurityContext,
        why: &NoAnswer,
        is_the_platforms_fault: bool,
    ) -> Result<Self, CallError> {
        let result = serde_json::value::to_raw_value(&json!({ "error": why.to_string() }));
        Ok(Self {
            call: call.id.clone(),
            activation,
            context: from.clone(),
            ending: None,
            is_the_platforms_fault,
            result: result.map_err(unavailable)?,
        })
    }

    pub fn error(&self) -> Value {
        let error = trapeze_common::json::field(self.result.get(), "error");
        error.unwrap_or_else(|why| format!("its error cannot be read: {why}").into())
    }

    /// Returns the start of the result's `error`, for people to read.
    pub fn error_text(&self) -> String {
        let cause = self.error();
        let text = cause.as_str().or(cause["message"].as_str());
        format!(
            "{:.1000}",
            text.map_or_else(|| cause.to_string(), Into::into)
        )
    }
}

impl CallError {
    /// Says whether the same call may work later.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self,
            Self::Throttled | Self::NoContainer | Self::Unavailable(_)
        )
    }
}

impl From<CallError> for RetryableError {
    fn from(error: CallError) -> Self {
        match error {
            CallError::Throttled | CallError::NoContainer => Self::Throttled,
            other => Self::other(other),
        }
    }
}

pub(super) fn unavailable(cause: impl Into<BoxError>) -> CallError {
    CallError::Unavailable(cause.into())
}
