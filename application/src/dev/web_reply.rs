//! Web actions: turns a result into an HTTP response, as OpenWhisk does.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue, TRANSFER_ENCODING};
use hyper::{HeaderMap, StatusCode};
use serde_json::Value;
use serde_json::value::RawValue;
use trapeze_common::json;

use super::catalog::is_base64;
use super::exchange::{HttpReply, Refusal, json_reply};
use super::records::{Fields, Response, Status};

pub(super) const EXTENSIONS: [&str; 5] = ["http", "json", "html", "svg", "text"];

/// Returns the media type of a `Content-Type` header, in lower case and without its parameters.
pub(super) fn media_type(header: &str) -> String {
    let bare = header.split(';').next().unwrap_or_default();
    bare.trim().to_ascii_lowercase()
}

pub(super) fn is_json(media_type: &str) -> bool {
    media_type == "application/json" || media_type.ends_with("+json")
}

/// Says whether a body of this type travels as text. Any other travels in base64, as does JSON in a request.
pub(super) fn is_text(media_type: &str) -> bool {
    const OTHERS: [&str; 3] = ["javascript", "x-www-form-urlencoded", "xml"];
    let subtype = media_type.strip_prefix("application/");
    media_type.starts_with("text/")
        || media_type.ends_with("+xml")
        || OTHERS.map(Some).contains(&subtype)
}

pub(super) fn of(response: &Response, extension: &str) -> Result<HttpReply, Refusal> {
    let fields: Fields = serde_json::from_str(response.result.get()).unwrap_or_default();
    let result = match (response.status, fields.get("error")) {
        (Status::Success, _) => &response.result,
        (Status::ApplicationError, Some(error)) => error,
        _ => {
            return Err(Refusal::invalid(
                "There was an error processing your request.",
            ));
        }
    };
    let content_type = match extension {
        "http" => return as_http(result),
        "json" if result.get().starts_with(['{', '[']) => {
            return Ok(json_reply(StatusCode::OK, result));
        }
        "json" => return Err(invalid("application/json")),
        "html" => "text/html; charset=UTF-8",
        "svg" => "image/svg+xml",
        _ => "text/plain; charset=UTF-8",
    };
    let object = serde_json::from_str::<Fields>(result.get()).ok();
    let part = match &object {
        Some(fields) => fields.get("body").or(fields.get(extension)),
        None => Some(result),
    };
    let part = part.map(|part| part.get());
    let text = match part.and_then(|part| serde_json::from_str::<String>(part).ok()) {
        Some(text) => text,
        None if extension != "text" => return Err(invalid(&media_type(content_type))),
        None => part.map(Into::into).ok_or_else(|| {
            let text = "Response does not include requested property.";
            Refusal(StatusCode::NOT_FOUND, text.into())
        })?,
    };
    let mut reply = HttpReply::new(text.into());
    (reply.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    Ok(reply)
}

fn invalid(media_type: &str) -> Refusal {
    Refusal::invalid(format_args!("Response is not valid '{media_type}'."))
}

fn as_http(result: &RawValue) -> Result<HttpReply, Refusal> {
    let not_http = || invalid("message/http");
    let fields: Fields = serde_json::from_str(result.get()).map_err(|_| not_http())?;
    let json = fields.get("body").map(|body| body.get());
    let json = json.filter(|json| !["null", "\"\""].contains(json));
    let mut reply = head_of(result, &fields, json.is_some()).ok_or_else(not_http)?;
    let Some(json) = json else {
        reply.headers_mut().remove(CONTENT_TYPE);
        return Ok(reply);
    };
    let text = serde_json::from_str::<String>(json).ok();
    let usual = HeaderValue::from_static(match text {
        Some(_) => "text/html; charset=UTF-8",
        None => "application/json",
    });
    let content_type = reply.headers_mut().entry(CONTENT_TYPE).or_insert(usual);
    let media_type = media_type(content_type.to_str().unwrap_or_default());
    let body: Option<Bytes> = match text {
        None => is_json(&media_type).then(|| json.to_owned().into()),
        Some(_) if !media_type.contains('/') => {
            return Err(Refusal::invalid(
                "Response did not specify a known content-type.",
            ));
        }
        Some(text) if is_text(&media_type) => Some(text.into()),
        Some(text) if is_json(&media_type) && !is_base64(text.trim()) => Some(text.into()),
        Some(text) => BASE64_STANDARD.decode(text).ok().map(Into::into),
    };
    let mismatch = "Response type in header did not match generated content type.";
    *reply.body_mut() = body.ok_or_else(|| Refusal::invalid(mismatch))?.into();
    Ok(reply)
}

fn head_of(result: &RawValue, fields: &Fields, has_body: bool) -> Option<HttpReply> {
    let [code, given] = ["statusCode", "headers"].map(|name| {
        fields
            .get(name)
            .map(|_| json::field(result.get(), name).unwrap_or_default())
    });
    let mut reply = HttpReply::default();
    let headers = reply.headers_mut();
    if let Some(given) = given {
        for (name, values) in given.as_object()? {
            append(headers, &HeaderName::try_from(name).ok()?, values)?;
        }
    }
    // The server frames the body itself.
    headers.remove(CONTENT_LENGTH);
    headers.remove(TRANSFER_ENCODING);
    *reply.status_mut() = match code {
        None if has_body => StatusCode::OK,
        None => StatusCode::NO_CONTENT,
        Some(Value::String(code)) => code.parse().ok()?,
        Some(code) => code.to_string().parse().ok()?,
    };
    Some(reply).filter(|reply| (200..600).contains(&reply.status().as_u16()))
}

fn append(headers: &mut HeaderMap, name: &HeaderName, value: &Value) -> Option<()> {
    let text = match value {
        Value::Null | Value::Object(_) => return None,
        Value::Array(all) => return all.iter().try_for_each(|it| append(headers, name, it)),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    (headers.try_append(name, text.try_into().ok()?).ok()).map(drop)
}
