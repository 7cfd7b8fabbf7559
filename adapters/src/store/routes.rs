//! The store over HTTP: `/v1/store/KEY`.

use std::sync::Arc;

use aws_lc_rs::digest::{Context, SHA256};
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderMap, IF_MATCH, IF_NONE_MATCH};
use hyper::{Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;

use super::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Value};
use crate::shim::{Fault, Reply, Session, read_body};

/// What a conditional write expects its own view of the key to be.
enum Expected {
    Absent,
    Tagged(Vec<u8>),
}

pub async fn entry(
    session: &Arc<Session>,
    encoded_key: &str,
    request: Request<Incoming>,
) -> Result<Reply, Fault> {
    let key = decode_key(encoded_key);
    let expected = read_condition(request.headers());
    match *request.method() {
        Method::GET => get(session, &key?).await,
        Method::PUT => {
            // First, or a client that is still sending would see a broken pipe instead of the reason.
            let value = read_value(request).await;
            write(session, key?, expected?, Some(value?)).await
        }
        Method::DELETE => write(session, key?, expected?, None).await,
        _ => Err(Fault::Method("GET, PUT or DELETE")),
    }
}

async fn get(session: &Session, key: &str) -> Result<Reply, Fault> {
    let permit = session.policy().read_store(&session.label()?);
    let value = session.attempt(session.store().get(&permit, key)).await?;
    let value = value.ok_or(Fault::Absent)?;
    Ok(Reply {
        status: StatusCode::OK,
        content_type: match value.kind {
            Kind::Json => "application/json",
            Kind::Bytes => "application/octet-stream",
        },
        tag: Some(tag(&value)),
        body: value.bytes,
    })
}

async fn write(
    session: &Arc<Session>,
    key: String,
    expected: Option<Expected>,
    value: Option<Value>,
) -> Result<Reply, Fault> {
    let writing = session.at_a_fixed_label(|session, label| async move {
        let policy = session.policy();
        let writer = policy.write_store(&label);
        let is_as_expected = |seen: Option<&Value>| match &expected {
            Some(Expected::Tagged(wanted)) => {
                seen.is_some_and(|seen| tag(seen).as_bytes() == wanted)
            }
            _ => seen.is_none(),
        };
        let write = async {
            let size = value.as_ref().map_or(0, |it| it.bytes.len());
            let store = session.writer_of(size).await?;
            if expected.is_none() {
                return store
                    .write(&writer, &key, value.as_ref())
                    .await
                    .map(|()| true);
            }
            let permits = (writer.reader(), &writer);
            store
                .write_if(permits, &key, is_as_expected, value.as_ref())
                .await
        };
        session.attempt_write(write).await
    });
    let was_written: Result<bool, Fault> = writing.await;
    was_written?.then(Reply::empty).ok_or(Fault::Changed)
}

/// It comes from the value alone. A version number would count hidden writes.
fn tag(value: &Value) -> String {
    let mut digest = Context::new(&SHA256);
    digest.update(&[value.kind as u8]);
    digest.update(&value.bytes);
    format!("\"{}\"", hex::encode(&digest.finish().as_ref()[..16]))
}

fn read_condition(headers: &HeaderMap) -> Result<Option<Expected>, Fault> {
    match (headers.get(IF_MATCH), headers.get(IF_NONE_MATCH)) {
        (None, None) => Ok(None),
        (Some(tag), None) if tag.as_bytes().starts_with(b"\"") => {
            Ok(Some(Expected::Tagged(tag.as_bytes().into())))
        }
        (None, Some(any)) if any == "*" => Ok(Some(Expected::Absent)),
        _ => Err(Fault::Invalid(
            "a condition is If-Match with one ETag, or If-None-Match: *".into(),
        )),
    }
}

fn decode_key(encoded: &str) -> Result<String, Fault> {
    let key = percent_decode_str(encoded).decode_utf8();
    let key = key.map_err(|_| Fault::Invalid("a key must be UTF-8".into()))?;
    if key.is_empty() || key.len() > MAX_KEY_BYTES {
        return Err(Fault::Invalid(format!(
            "a key must have 1 to {MAX_KEY_BYTES} bytes"
        )));
    }
    Ok(key.into_owned())
}

async fn read_value(request: Request<Incoming>) -> Result<Value, Fault> {
    let content_type = request
        .headers()
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let media_type = content_type
        .and_then(|value| value.split(';').next())
        .unwrap_or_default();
    let is_json = media_type.trim().eq_ignore_ascii_case("application/json");
    let bytes = read_body(request, MAX_VALUE_BYTES).await?;
    if !is_json {
        return Ok(Value {
            kind: Kind::Bytes,
            bytes,
        });
    }
    let not_json =
        |cause: &dyn std::fmt::Display| Fault::Invalid(format!("the value is not JSON: {cause}"));
    let text = str::from_utf8(&bytes).map_err(|error| not_json(&error))?;
    serde_json::from_str::<IgnoredAny>(text).map_err(|error| not_json(&error))?;
    Ok(Value {
        kind: Kind::Json,
        bytes,
    })
}
