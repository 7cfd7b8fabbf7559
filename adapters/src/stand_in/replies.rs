//! The stand-in's replies. Each is the least that lets a client take its usual path.

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HOST, HeaderName, HeaderValue, SERVER};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use serde_json::{Value, json};

use crate::aws::TARGET;

const CHECKSUM: &str = "x-amz-checksum-crc32";
/// V8 stops specialising code to an object's shape once it has seen more than four.
const SHAPES: usize = 7;

type Reply = Response<Full<Bytes>>;
/// A `Replier` is given a request's head, and its body if that is short.
pub(super) type Replier = fn(&Parts, &[u8]) -> Reply;

pub(super) fn of_the_api(head: &Parts, body: &[u8]) -> Reply {
    let path = head.uri.path().strip_prefix("/v1/").unwrap_or_default();
    let is_read = head.method == Method::GET;
    let mut status = StatusCode::OK;
    let value = match path.split_once('/').unwrap_or((path, "")) {
        ("store", "") => json!([]),
        ("store", _) if is_read => {
            status = StatusCode::NOT_FOUND;
            json!({ "error": "the key has no value", "code": "absent" })
        }
        ("store", _) => return reply(StatusCode::NO_CONTENT, "text/plain", String::new()),
        (page @ ("keys" | "entries"), _) => json!({ page: [], "next": null }),
        ("grants", _) if is_read => json!({ "labels": [] }),
        ("label" | "grants", _) => {
            let asked: Value = serde_json::from_slice(body).unwrap_or_default();
            json!({ "label": asked["label"].as_str().unwrap_or("public") })
        }
        ("caller", _) => json!({ "id": "warm-up", "email": "warm-up@example.com", "claims": {} }),
        // Nobody can guess this, in case the code should hold on to it.
        ("secrets", _) => json!(trapeze_common::random::random_id().ok()),
        ("streams", _) => json!({ "sequenceNumber": "0" }),
        _ => json!({}),
    };
    reply(status, "application/json", value.to_string())
}

pub(super) fn of_aws(head: &Parts, _: &[u8]) -> Reply {
    if head.headers.contains_key(TARGET) {
        return reply(StatusCode::OK, "application/x-amz-json-1.1", "{}".into());
    }
    let query = head.uri.query().unwrap_or_default();
    let is_listing = query.contains("list-type=") || query.contains("prefix=");
    let (status, content_type, body) = match head.method {
        Method::GET if !is_listing => (StatusCode::OK, "application/json", "{}"),
        Method::GET | Method::POST => (StatusCode::OK, "application/xml", "<Result></Result>"),
        Method::DELETE => (StatusCode::NO_CONTENT, "text/plain", ""),
        _ => (StatusCode::OK, "text/plain", ""),
    };
    let mut reply = reply(status, content_type, body.into());
    let mut add = |name, value| {
        reply
            .headers_mut()
            .insert(name, HeaderValue::from_static(value))
    };
    add("etag", "\"warm-up\"");
    add("x-amz-request-id", "warm-up");
    if body == "{}" {
        add("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT");
        add(CHECKSUM, "o6a/Qw==");
    }
    reply
}

pub(super) fn of_the_web(head: &Parts, body: &[u8]) -> Reply {
    let is_aws = |host: &HeaderValue| host.as_bytes().ends_with(b".amazonaws.com");
    match head.headers.get(HOST).is_some_and(is_aws) {
        true => of_aws(head, body),
        false => reply(StatusCode::OK, "application/json", "{}".into()),
    }
}

/// Gives successive replies different headers. Code that was optimised for one set would be discarded at each real
/// reply.
pub(super) fn vary(mut reply: Reply, turn: usize) -> Reply {
    let shape = turn % SHAPES;
    let headers = reply.headers_mut();
    if let Ok(name) = HeaderName::try_from(format!("x-warm-up-{shape}")) {
        headers.insert(name, HeaderValue::from_static("1"));
    }
    if shape % 2 == 1 {
        headers.remove(CHECKSUM);
        headers.insert(SERVER, HeaderValue::from_static("warm-up"));
    }
    reply
}

fn reply(status: StatusCode, content_type: &'static str, body: String) -> Reply {
    let mut reply = Response::new(body.into());
    *reply.status_mut() = status;
    let content_type = HeaderValue::from_static(content_type);
    reply.headers_mut().insert(CONTENT_TYPE, content_type);
    reply
}
