//! GetObject and HeadObject.

use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use hyper::StatusCode;
use hyper::header::HeaderMap;
use trapeze_monitor_api::objects::{Contents, Object, ObjectError, ObjectSummary};

use super::Faceted;
use crate::s3::call::Call;
use crate::s3::error::S3Error;
use crate::s3::response::{Outcome, empty, set_header, streamed, whole};
use trapeze_monitor_api::objects::Operation;

impl Faceted<'_> {
    pub(super) async fn get(self) -> Outcome {
        let call = &self.call;
        let object = self.bucket.get(&call.key).await?;
        let mut response = empty(StatusCode::OK);
        let headers = response.headers_mut();
        let modified = UNIX_EPOCH + Duration::from_secs(object.summary.modified);
        set_header(headers, "etag", object.summary.tag())?;
        set_header(headers, "last-modified", httpdate::fmt_http_date(modified))?;
        if !is_wanted(call, &object.summary)? {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            return Ok(response);
        }
        let size = object.summary.size;
        let range = call
            .header("range")
            .and_then(|text| parse_range(text, size))
            .transpose()?;
        describe(headers, call, &object, range.as_ref())?;
        if range.is_some() {
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        }
        if call.operation == Operation::Get {
            let range = range.unwrap_or(0..size);
            *response.body_mut() = match self.bucket.read(object, range).await? {
                Contents::Whole(bytes) => whole(bytes),
                Contents::Streamed(bytes) => streamed(bytes),
            };
        }
        Ok(response)
    }
}

fn describe(
    headers: &mut HeaderMap,
    call: &Call,
    object: &Object,
    range: Option<&Range<u64>>,
) -> Outcome<()> {
    let size = object.summary.size;
    set_header(headers, "accept-ranges", "bytes")?;
    set_header(headers, "content-type", "binary/octet-stream")?;
    for (name, value) in object.headers() {
        set_header(headers, name, value)?;
    }
    for (name, value) in &call.query {
        set_header(headers, name.trim_start_matches("response-"), value)?;
    }
    match (range, object.checksum()) {
        (Some(range), _) => set_header(
            headers,
            "content-range",
            format!("bytes {}-{}/{size}", range.start, range.end - 1),
        )?,
        (None, Some((name, value))) if call.header("x-amz-checksum-mode") == Some("ENABLED") => {
            set_header(headers, name, value)?
        }
        _ => {}
    }
    set_header(
        headers,
        "content-length",
        range
            .map_or(size, |range| range.end - range.start)
            .to_string(),
    )
}

/// Checks the request's conditions, and returns false if the caller has this version already. A tag outranks
/// a time.
fn is_wanted(call: &Call, summary: &ObjectSummary) -> Outcome<bool> {
    let is_newer_than = |name| {
        let time = httpdate::parse_http_date(call.header(name)?).ok()?;
        Some(UNIX_EPOCH + Duration::from_secs(summary.modified) > time)
    };
    let differs_from = |name| call.header(name).map(|list| !summary.matches(list));
    if differs_from("if-match").or_else(|| is_newer_than("if-unmodified-since")) == Some(true) {
        return Err(ObjectError::ConditionFailed.into());
    }
    Ok(differs_from("if-none-match").or_else(|| is_newer_than("if-modified-since")) != Some(false))
}

/// Parses a `Range` header. As on S3, a header that is malformed or has several ranges is ignored.
fn parse_range(text: &str, size: u64) -> Option<Outcome<Range<u64>>> {
    let range = match text.strip_prefix("bytes=")?.split_once('-')? {
        ("", length) => size.saturating_sub(length.parse().ok()?)..size,
        (first, "") => first.parse().ok()?..size,
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then_some(first..last.saturating_add(1).min(size))?
        }
    };
    let unsatisfiable =
        || S3Error::new(416, "InvalidRange", format!("the object has {size} bytes"));
    Some(if range.is_empty() {
        Err(unsatisfiable())
    } else {
        Ok(range)
    })
}
