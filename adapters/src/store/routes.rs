//! The store over HTTP: `/v1/store` and `/v1/store/KEY`.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;

use super::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Value};
use crate::shim::{Fault, Reply, Session, read_body};

pub async fn list(session: &Session) -> Result<Reply, Fault> {
    let permit = session.policy().read_store(&session.label()?);
    let keys = session
        .store()
        .keys(&permit)
        .await
        .map_err(|error| session.unavailable(&error))?;
    let too_many = || Fault::TooLarge(format!("the keys take more than {MAX_VALUE_BYTES} bytes"));
    Ok(Reply::json(&keys.ok_or_else(too_many)?))
}

pub async fn entry(
    session: &Arc<Session>,
    encoded_key: &str,
    request: Request<Incoming>,
) -> Result<Reply, Fault> {
    let key = decode_key(encoded_key);
    match *request.method() {
        Method::GET => get(session, &key?).await,
        Method::PUT => {
            // First, or a client that is still sending would see a broken pipe instead of the reason.
            let value = read_value(request).await;
            write(session, key?, Some(value?)).await
        }
        Method::DELETE => write(session, key?, None).await,
        _ => Err(Fault::Method("GET, PUT or DELETE")),
    }
}

async fn get(session: &Session, key: &str) -> Result<Reply, Fault> {
    let permit = session.policy().read_store(&session.label()?);
    let value = session.store().get(&permit, key).await;
    let Value { kind, bytes } = value
        .map_err(|e| session.unavailable(&e))?
        .ok_or(Fault::Absent)?;
    Ok(Reply {
        status: StatusCode::OK,
        content_type: match kind {
            Kind::Json => "application/json",
            Kind::Bytes => "application/octet-stream",
        },
        body: bytes,
    })
}

/// The label is taken only now that the whole value is here: a request begun before a raise may
/// have been finished after it.
async fn write(session: &Arc<Session>, key: String, value: Option<Value>) -> Result<Reply, Fault> {
    let held = session.hold_label().await?;
    let permit = session.policy().write_store(&held.label);
    let store = session.store().clone();
    // A task of its own, so that nothing the code does later can call the write off.
    let written = tokio::spawn(async move {
        let _held = held;
        store.write(&permit, &key, value.as_ref()).await
    });
    let written = written.await.map_err(|error| session.unavailable(&error))?;
    written.map_err(|error| session.unavailable(&error))?;
    Ok(Reply::empty())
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
