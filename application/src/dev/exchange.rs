//! What the REST and web routes share: reading a request, starting its activation, and replying.

use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::StatusCode;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::catalog::Entry;
use super::invoker::{self, Started};
use super::records::{Record, raw};
use super::{Platform, report};

pub(super) const MAX_PAYLOAD_BYTES: usize = 1 << 20;
/// A blocking call then gets 202, and the activation goes on.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub(super) type Reply = hyper::Response<Full<Bytes>>;

pub(super) struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub fn invalid(text: impl Display) -> Self {
        Self(StatusCode::BAD_REQUEST, text.to_string())
    }

    pub fn absent() -> Self {
        let text = "The requested resource does not exist.";
        Self(StatusCode::NOT_FOUND, text.into())
    }

    pub fn unauthenticated() -> Self {
        let text = "The supplied authentication is invalid";
        Self(StatusCode::UNAUTHORIZED, text.into())
    }

    pub fn reserved_parameter() -> Self {
        Self::invalid(
            "Request defines parameters that are not allowed (e.g., reserved properties).",
        )
    }

    pub fn into_reply(self) -> Reply {
        json_reply(self.0, &json!({ "error": self.1 }))
    }
}

pub(super) fn json_reply(status: StatusCode, body: &(impl Serialize + ?Sized)) -> Reply {
    let mut reply = Reply::new(String::from(Box::<str>::from(raw(body))).into());
    *reply.status_mut() = status;
    (reply.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    reply
}

pub(super) fn accepted(id: &str) -> Reply {
    json_reply(StatusCode::ACCEPTED, &json!({ "activationId": id }))
}

pub(super) async fn read_body(mut body: Incoming, limit: usize) -> Result<Bytes, Refusal> {
    match Limited::new(&mut body, limit).collect().await {
        Ok(whole) => Ok(whole.to_bytes()),
        Err(_) => {
            // A client that is still sending would see a broken pipe instead of the reason.
            while let Some(Ok(_)) = body.frame().await {}
            let text = format!("The request is incomplete, or larger than {limit} bytes.");
            Err(Refusal(StatusCode::PAYLOAD_TOO_LARGE, text))
        }
    }
}

pub(super) fn start(
    platform: &Rc<Platform>,
    action: Rc<Entry>,
    payload: Box<RawValue>,
    is_nested: bool,
) -> Result<Started, Refusal> {
    let Some(ticket) = platform.pool.admit(is_nested, payload.get().len()) else {
        let text = match is_nested {
            true => "every proxy that is kept for calls between actions is busy; see --proxies",
            false => "too many calls wait for a proxy; see --proxies",
        };
        report::line(format_args!(
            "a call of {} is throttled: {text}",
            action.name
        ));
        return Err(Refusal(StatusCode::TOO_MANY_REQUESTS, text.into()));
    };
    let started = invoker::start(platform, action, payload, ticket);
    started.map_err(|why| Refusal(StatusCode::INTERNAL_SERVER_ERROR, why.to_string()))
}

impl Started {
    /// `None` if it has not ended by then.
    pub async fn wait(&mut self, limit: Duration) -> Option<Record> {
        let ended = tokio::time::timeout(limit.min(LONGEST_WAIT), &mut self.ended).await;
        ended.ok()?.ok()
    }
}
