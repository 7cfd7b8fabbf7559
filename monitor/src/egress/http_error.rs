//! Why an HTTP request has no reply from its server.

use std::error::Error;

use trapeze_common::BoxError;
use trapeze_policy::{Denied, HttpRefusal, Origin};

use crate::clients::http::ConnectError;
use crate::context::{ChannelKind, Context, Fault};
use crate::secrets::SecretFailure;

/// An `HttpError` says why an HTTP request failed. The code reads the text, but not the cause.
#[derive(Debug, thiserror::Error)]
pub enum HttpError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Refused(#[from] HttpRefusal),
    #[error("a raise has cut the request off: {0}")]
    Cut(HttpRefusal),
    #[error("{}", Fault::NotRunning)]
    NotRunning,
    #[error("{0}")]
    TooLarge(String),
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("{0} gave no usable reply")]
    Unreachable(Origin, #[source] BoxError),
    #[error("{0} did not answer in time")]
    Slow(Origin),
    #[error("{}", Fault::Unavailable)]
    NotStored,
    #[error(transparent)]
    Secret(#[from] SecretFailure),
}

impl From<Fault> for HttpError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::NotRunning => Self::NotRunning,
            _ => Self::NotStored,
        }
    }
}

impl HttpError {
    pub(super) fn of_connection(origin: &Origin, error: ConnectError) -> Self {
        match error {
            ConnectError::Special => HttpRefusal::Special(origin.clone()).into(),
            ConnectError::Failed(cause) => Self::Unreachable(origin.clone(), cause),
        }
    }

    pub(super) fn unreachable(origin: &Origin, cause: impl Into<BoxError>) -> Self {
        Self::Unreachable(origin.clone(), cause.into())
    }

    /// Reports the error to the operator's log and the audit.
    pub(super) fn report(&self, cx: &Context) {
        cx.note(&self.note());
        match self {
            Self::Refused(HttpRefusal::Denied(_, denied))
            | Self::Cut(HttpRefusal::Denied(_, denied)) => {
                cx.refuse(ChannelKind::Http, Denied::clone(denied));
            }
            Self::Refused(_) => cx.refuse_outright(ChannelKind::Http),
            _ => {}
        }
    }

    /// Returns the line for the operator's log.
    pub(super) fn note(&self) -> String {
        let remedy = match self {
            Self::Refused(HttpRefusal::Unlisted(origin)) => {
                format!(
                    "; to allow it, add [http.\"{origin}\"] with the label that it accepts, or without a policy use --allow-http {origin}"
                )
            }
            Self::Refused(HttpRefusal::Special(_)) => {
                "; to allow it, list the origin in full, or add its address to \"networks\"".into()
            }
            _ => String::new(),
        };
        let causes = std::iter::successors(self.source(), |&cause| cause.source());
        let causes: String = causes.map(|cause| format!(": {cause}")).collect();
        format!("an HTTP request failed: {self}{causes}{remedy}")
    }
}
