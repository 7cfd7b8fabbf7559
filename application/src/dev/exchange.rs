//! What the REST and web routes share: reading a request, starting its activation, and replying.

use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use serde::Serialize;
use serde_json::json;
use trapeze_proxy::host::http::Connection;

use super::catalog::Entry;
use super::invoker::{self, Started};
use super::records::{Fields, Record, raw};
use super::{Platform, report};

pub(super) const MAX_PAYLOAD_BYTES: usize = 1 << 20;
/// OpenWhisk's Kafka takes at most this much for a call's parameters together with the bound ones.
const MAX_MESSAGE_BYTES: usize = MAX_PAYLOAD_BYTES + 6068;
/// A blocking call waits at most this long. After that it gets 202, and the activation goes on.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub(super) type HttpReply = hyper::Response<Full<Bytes>>;

/// A `Body` pairs a request's body with the connection that it comes on.
pub(super) struct Body(pub Incoming, pub Connection);

pub(super) struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub fn invalid(text: impl Display) -> Self {
        Self(StatusCode::BAD_REQUEST, text.to_string())
    }

    pub fn absent() -> Self {
        let text = "The requested resource does not exist.";
        Self(StatusCode::NOT_FOUND, text.into())
    }

    pub fn too_large(text: String) -> Self {
        Self(StatusCode::PAYLOAD_TOO_LARGE, text)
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

    pub fn into_reply(self) -> HttpReply {
        json_reply(self.0, &json!({ "error": self.1 }))
    }
}

pub(super) fn json_reply(status: StatusCode, body: &(impl Serialize + ?Sized)) -> HttpReply {
    let mut reply = HttpReply::new(String::from(Box::<str>::from(raw(body))).into());
    *reply.status_mut() = status;
    (reply.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    reply
}

pub(super) fn accepted(id: &str) -> HttpReply {
    json_reply(StatusCode::ACCEPTED, &json!({ "activationId": id }))
}

impl Body {
    pub async fn read(&mut self, limit: usize) -> Result<Vec<u8>, Refusal> {
        let mut whole = Vec::new();
        while let Some(frame) = self.0.frame().await {
            let frame = frame.map_err(|_| Refusal::invalid("The request is incomplete."))?;
            let piece = frame.into_data().unwrap_or_default();
            if whole.len() + piece.len() > limit {
                // A client that is still sending would see a broken pipe instead of the reason.
                while let Some(Ok(_)) = self.0.frame().await {}
                let text = format!("The request is larger than {limit} bytes.");
                return Err(Refusal::too_large(text));
            }
            self.1.receive(piece.len());
            whole.extend_from_slice(&piece);
        }
        Ok(whole)
    }
}

/// Admits a call and starts its activation. `waiter` is the activation, if any, that makes the call
/// and waits for it.
pub(super) async fn start(
    platform: &Rc<Platform>,
    action: Rc<Entry>,
    fields: Fields,
    connection: &Connection,
    waiter: Option<&str>,
) -> Result<Started, Refusal> {
    let payload = raw(&fields);
    let bytes = payload.get().len() + action.bytes_beside(&fields);
    if bytes > MAX_MESSAGE_BYTES {
        return Err(Refusal::too_large(format!(
            "With the bound ones, the parameters are larger than allowed: {bytes} > {MAX_MESSAGE_BYTES} bytes."
        )));
    }
    let hashing = platform.processors.enter_to_hash();
    let account = platform
        .accounts
        .of_call(&action.name, &fields, hashing)
        .await;
    // From here on the call's memory is counted in the queue.
    connection.work();
    let is_nested = waiter.inspect(|id| platform.processors.rest(id)).is_some();
    let Some(ticket) = (platform.turns).admit(&account, is_nested, payload.get().len()) else {
        let text = match is_nested {
            true => {
                "every proxy that this user may have for calls between actions is busy; see --proxies"
            }
            false => "too many calls wait for a proxy; see --proxies",
        };
        report::line(format_args!(
            "a call of {} is throttled: {text}",
            action.name
        ));
        return Err(Refusal(StatusCode::TOO_MANY_REQUESTS, text.into()));
    };
    let started = invoker::start(platform, action, payload, account, ticket);
    started.map_err(|why| Refusal(StatusCode::INTERNAL_SERVER_ERROR, format!("{why:#}")))
}

impl Started {
    /// Waits for the activation's record, or returns `None` if it has not ended within `limit`.
    pub async fn wait(&mut self, limit: Duration) -> Option<Record> {
        let ended = tokio::time::timeout(limit.min(LONGEST_WAIT), &mut self.ended).await;
        ended.ok()?.ok()
    }
}
