//! The store over HTTP: `/v1/store/KEY`.

use std::sync::Arc;

use aws_lc_rs::digest::{self, SHA256};
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderMap, IF_MATCH, IF_NONE_MATCH};
use hyper::{Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;
use trapeze_monitor_api::store::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Precondition, Value};
use trapeze_monitor_api::{Context, Fault};

use super::response::{ApiError, ApiResponse};
use crate::body::read_body;

pub async fn entry(
    cx: &Arc<Context>,
    encoded_key: &str,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    let key = decode_key(encoded_key);
    let expected = read_condition(request.headers());
    match *request.method() {
        Method::GET => get(cx, &key?).await,
        Method::PUT => {
            // First, or a client that is still sending would see a broken pipe instead of the reason.
            let value = read_value(request).await;
            write(cx, key?, expected?, Some(value?)).await
        }
        Method::DELETE => write(cx, key?, expected?, None).await,
        _ => Err(ApiError::Method("GET, PUT or DELETE")),
    }
}

async fn get(cx: &Arc<Context>, key: &str) -> Result<ApiResponse, ApiError> {
    let value = cx.store().get(key).await?.ok_or(ApiError::Absent)?;
    Ok(ApiResponse {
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
    cx: &Arc<Context>,
    key: String,
    expected: Option<Precondition>,
    value: Option<Value>,
) -> Result<ApiResponse, ApiError> {
    let was_written = cx.store().write(key, value, expected).await?;
    was_written
        .then(ApiResponse::empty)
        .ok_or(ApiError::Changed)
}

/// Returns a value's `ETag`. It comes from the value alone. A version number would count hidden writes.
fn tag(value: &Value) -> String {
    let mut digest = digest::Context::new(&SHA256);
    digest.update(&[value.kind as u8]);
    digest.update(&value.bytes);
    format!("\"{}\"", hex::encode(&digest.finish().as_ref()[..16]))
}

fn read_condition(headers: &HeaderMap) -> Result<Option<Precondition>, Fault> {
    match (headers.get(IF_MATCH), headers.get(IF_NONE_MATCH)) {
        (None, None) => Ok(None),
        (Some(wanted), None) if wanted.as_bytes().starts_with(b"\"") => {
            let wanted = wanted.clone();
            Ok(Some(Box::new(move |seen| {
                seen.is_some_and(|seen| wanted == tag(seen))
            })))
        }
        (None, Some(any)) if any == "*" => Ok(Some(Box::new(|seen| seen.is_none()))),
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
