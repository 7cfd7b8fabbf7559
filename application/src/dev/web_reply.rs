//! Web actions: turns a result into an HTTP response, as OpenWhisk does.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue, TRANSFER_ENCODING};
use serde_json::Value;
use serde_json::value::RawValue;
use trapeze_adapters::json;

use super::exchange::{Refusal, Reply, json_reply};
use super::records::{Fields, Response, Status};

pub(super) const EXTENSIONS: [&str; 5] = ["http", "json", "html", "svg", "text"];

/// Without its parameters.
pub(super) fn media_type(header: &str) -> String {
    let bare = header.split(';').next().unwrap_or_default();
    bare.trim().to_ascii_lowercase()
}

/// Any other body travels in base64. In a request, so does JSON.
pub(super) fn is_text(media_type: &str) -> bool {
    const OTHERS: [&str; 3] = ["javascript", "x-www-form-urlencoded", "xml"];
    let subtype = media_type.strip_prefix("application/");
    media_type.starts_with("text/")
        || media_type.ends_with("+xml")
        || OTHERS.map(Some).contains(&subtype)
}

pub(super) fn of(response: &Response, extension: &str) -> Result<Reply, Refusal> {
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
    let invalid = || Refusal::invalid(format_args!("Response is not valid for .{extension}."));
    let content_type = match extension {
        "http" => return as_http(result).ok_or_else(invalid),
        "json" if result.get().starts_with(['{', '[']) => {
            return Ok(json_reply(StatusCode::OK, result));
        }
        "json" => return Err(invalid()),
        "html" => "text/html; charset=UTF-8",
        "svg" => "image/svg+xml",
        _ => "text/plain; charset=UTF-8",
    };
    let part = fields.get(extension).unwrap_or(result).get();
    let text = serde_json::from_str(part).ok();
    let text = text.or_else(|| (extension == "text").then(|| part.to_owned()));
    let mut reply = Reply::new(text.ok_or_else(invalid)?.into());
    (reply.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    Ok(reply)
}

fn as_http(result: &RawValue) -> Option<Reply> {
    let fields: Fields = serde_json::from_str(result.get()).ok()?;
    let [code, given] = ["statusCode", "headers"].map(|name| json::field(result.get(), name).ok());
    let mut reply = Reply::default();
    let headers = reply.headers_mut();
    for (name, values) in given?.as_object().into_iter().flatten() {
        let name = HeaderName::try_from(name).ok()?;
        for value in values
            .as_array()
            .map_or(std::slice::from_ref(values), Vec::as_slice)
        {
            let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
            headers.append(&name, text.try_into().ok()?);
        }
    }
    // The server frames the body itself.
    headers.remove(CONTENT_LENGTH);
    headers.remove(TRANSFER_ENCODING);
    let json = fields.get("body").map(|body| body.get());
    let json = json.filter(|json| *json != "null").unwrap_or("\"\"");
    let text = serde_json::from_str::<String>(json).ok();
    let usual = match text {
        Some(_) => "text/html; charset=UTF-8",
        None => "application/json",
    };
    let content_type = headers
        .entry(CONTENT_TYPE)
        .or_insert(HeaderValue::from_static(usual));
    let media_type = media_type(content_type.to_str().ok()?);
    let body: Bytes = match text {
        None => json.to_owned().into(),
        Some(text) if is_text(&media_type) || media_type.ends_with("json") => text.into(),
        Some(text) => BASE64_STANDARD.decode(text).ok()?.into(),
    };
    *reply.status_mut() = match code? {
        Value::Null if body.is_empty() => StatusCode::NO_CONTENT,
        Value::Null => StatusCode::OK,
        Value::String(code) => code.parse().ok()?,
        code => code.to_string().parse().ok()?,
    };
    *reply.body_mut() = body.into();
    Some(reply).filter(|reply| !reply.status().is_informational())
}
