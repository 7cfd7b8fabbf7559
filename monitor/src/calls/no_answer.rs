//! Why a call that may have run has brought no envelope back.

use reqwest::StatusCode;

use super::message::{NOT_LOADED, NOT_PREPARED};
use crate::keys::envelope::EnvelopeError;

#[derive(Debug, thiserror::Error)]
pub(super) enum NoAnswer {
    #[error("OpenWhisk did not answer")]
    Silence,
    #[error("OpenWhisk answered {0}")]
    Status(StatusCode),
    #[error("OpenWhisk has lost the activation")]
    Lost,
    #[error("the action did not answer with an envelope; deploy it on Trapeze")]
    NoEnvelope,
    /// The action's code did not load. The text is the proxy's.
    #[error("{0}")]
    NotLoaded(String),
    /// The proxy could not prepare a process for the code. The text is the proxy's.
    #[error("{0}")]
    NotPrepared(String),
    /// The record has some other error, such as one of OpenWhisk's own.
    #[error("{0}")]
    Other(String),
    #[error("the action's answer is refused: {0}")]
    Envelope(EnvelopeError),
    #[error("the action's answer is to another call")]
    OtherCall,
    #[error("the action has another policy; deploy again")]
    OtherPolicy,
}

impl NoAnswer {
    /// Reads the `error` of a record with no envelope. OpenWhisk passes a proxy's errors on as text.
    pub fn of_error(error: Option<&str>) -> Self {
        let Some(text) = error else {
            return Self::NoEnvelope;
        };
        match text.strip_prefix(NOT_LOADED) {
            Some(cause) if cause.starts_with(NOT_PREPARED) => Self::NotPrepared(text.into()),
            Some(_) => Self::NotLoaded(text.into()),
            None => Self::Other(text.into()),
        }
    }

    /// Says whether the action's own code is to blame. Code that does not load, or is not on Trapeze, has
    /// run without taking its call.
    pub fn is_the_codes_fault(&self) -> bool {
        matches!(self, Self::NoEnvelope | Self::NotLoaded(_))
    }
}
