//! What the shim answers in place of a server.

use std::error::Error;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};
use serde_json::{Value, json};
use trapeze_policy::{Denied, HttpRefusal, Origin};

use crate::audit::Channel;
use crate::shim::{Fault, Session};

pub(super) type Cause = Box<dyn Error + Send + Sync>;
pub(super) type Body = UnsyncBoxBody<Bytes, Cause>;

/// Why a request has no reply from its server. The code reads the text, but not the cause.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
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
    #[error("the Host header names {0}, but the connection was made to {1}")]
    Misdirected(Origin, String),
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("{0} gave no usable reply")]
    Unreachable(Origin, #[source] Cause),
    #[error("{0} did not answer in time")]
    Slow(Origin),
    #[error("{}", Fault::Unavailable)]
    NotKept,
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::NotRunning => Self::NotRunning,
            _ => Self::NotKept,
        }
    }
}

impl Failure {
    pub fn unreachable(origin: &Origin, cause: impl Into<Cause>) -> Self {
        Self::Unreachable(origin.clone(), cause.into())
    }

    /// To the operator's log and audit.
    pub fn report(&self, session: &Session) {
        session.note(&self.note());
        match self {
            Self::Refused(HttpRefusal::Denied(_, denied))
            | Self::Cut(HttpRefusal::Denied(_, denied)) => {
                session.refuse(Channel::Http, Denied::clone(denied));
            }
            Self::Refused(_) => session.refuse_outright(Channel::Http),
            _ => {}
        }
    }

    /// For the operator's log.
    pub fn note(&self) -> String {
        let remedy = match self {
            Self::Refused(HttpRefusal::Unlisted(origin)) => {
                format!("; to allow it, add [http.\"{origin}\"] with the label that it accepts")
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

    pub fn response(&self) -> Response<Body> {
        let (status, code) = match self {
            Self::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
            Self::Refused(_) | Self::Cut(_) => (StatusCode::FORBIDDEN, "denied"),
            Self::NotRunning => (StatusCode::CONFLICT, "not_running"),
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::Misdirected(..) => (StatusCode::MISDIRECTED_REQUEST, "misdirected"),
            Self::Unsupported(_) => (StatusCode::NOT_IMPLEMENTED, "unsupported"),
            Self::Unreachable(..) => (StatusCode::BAD_GATEWAY, "unavailable"),
            Self::NotKept => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Self::Slow(_) => (StatusCode::GATEWAY_TIMEOUT, "unavailable"),
        };
        own(
            status,
            code,
            &json!({ "error": self.to_string(), "code": code }),
        )
    }
}

/// All that the sender of an errand ever gets.
pub(super) fn accepted() -> Response<Body> {
    own(
        StatusCode::ACCEPTED,
        "accepted",
        &json!({ "accepted": true }),
    )
}

fn own(status: StatusCode, code: &'static str, body: &Value) -> Response<Body> {
    let mut response = Response::new(whole(body.to_string().into()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(super::message::OWN_ANSWER, HeaderValue::from_static(code));
    response
}

pub(super) fn whole(bytes: Bytes) -> Body {
    Full::new(bytes).map_err(Cause::from).boxed_unsync()
}
