//! Accepts HTTP requests, and has what the REST and web routes share.

use std::convert::Infallible;
use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::net::TcpListener;

use super::catalog::Entry;
use super::invoker::{self, Started};
use super::records::{Record, raw};
use super::{Platform, report, rest, web};

pub(super) const MAX_PAYLOAD_BYTES: usize = 1 << 20;
/// A blocking call then gets 202, and the activation goes on.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);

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

/// It never returns.
pub(super) async fn accept(listener: TcpListener, platform: &Rc<Platform>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            continue;
        };
        // Without it the connection is only slower.
        let _ = stream.set_nodelay(true);
        let platform = platform.clone();
        let service = service_fn(move |request| answer(platform.clone(), request));
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(LONGEST_WAIT * 2);
        tokio::task::spawn_local(builder.serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(platform: Rc<Platform>, request: Request<Incoming>) -> Result<Reply, Infallible> {
    let uri = request.uri().clone();
    let parts = uri.path().split('/').skip(1);
    let parts: Vec<_> = parts
        .map(|part| percent_decode_str(part).decode_utf8_lossy())
        .collect();
    let path: Vec<&str> = parts.iter().map(|part| &**part).collect();
    let answered = match path[..] {
        ["api", "v1", "web", namespace, package, action, ..] => {
            web::answer(&platform, [namespace, package, action], request).await
        }
        ["api", "v1", "namespaces", ref rest @ ..] => {
            rest::answer(&platform, rest.strip_suffix(&[""]).unwrap_or(rest), request).await
        }
        [""] | ["api", "v1"] | ["api", "v1", ""] => {
            let about = json!({ "description": "trapeze dev", "api_paths": ["/api/v1"] });
            Ok(json_reply(StatusCode::OK, &about))
        }
        _ => Err(Refusal::absent()),
    };
    Ok(answered.unwrap_or_else(Refusal::into_reply))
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
