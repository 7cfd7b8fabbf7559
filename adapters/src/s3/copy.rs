//! CopyObject and UploadPartCopy are a Get and then a Put, each with its own flow check.

use std::sync::Arc;

use hyper::Method;
use hyper::header::{CONTENT_LENGTH, ETAG, HeaderMap};
use trapeze_common::clock::since_1970;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::objects::{ObjectError, headers};

use super::bucket::perform;
use super::call::{self, ABOUT_THE_SOURCE, COPY_SOURCE, Call};
use super::error::S3Error;
use super::request_body::RequestBody;
use super::response::{self, Outcome, set_header};
use super::xml::Document;
use trapeze_monitor_api::objects::Operation;

pub(super) async fn copy(cx: &Arc<Context>, mut put: Call) -> Outcome {
    let (source, body) = perform(
        cx,
        get_of(&put)?,
        &mut RequestBody::from_body(response::whole(""), None),
    )
    .await?
    .into_parts();
    if !source.status.is_success() {
        return Err(ObjectError::ConditionFailed.into());
    }
    if put.header("x-amz-metadata-directive") != Some("REPLACE") {
        let own = headers::descriptive(&put.headers);
        own.keys().for_each(|name| drop(put.headers.remove(name)));
        put.headers.extend(headers::descriptive(&source.headers));
    }
    let root = if put.operation == Operation::Put {
        "CopyObjectResult"
    } else {
        "CopyPartResult"
    };
    let size = source
        .headers
        .get(CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse().ok());
    let stored = perform(cx, put, &mut RequestBody::from_body(body, size)).await?;
    let tag = stored
        .headers()
        .get(ETAG)
        .and_then(|value| value.to_str().ok());
    let result = Document::root(root)
        .optional("ETag", tag)
        .time("LastModified", since_1970().as_secs());
    Ok(response::of_document(result, None))
}

fn get_of(put: &Call) -> Outcome<Call> {
    let source = put
        .headers
        .get(COPY_SOURCE)
        .and_then(|value| str::from_utf8(value.as_bytes()).ok())
        .unwrap_or_default();
    if source.contains("?versionId=") {
        return Err(S3Error::not_implemented("versions"));
    }
    let (bucket, key) = call::split_path(source)?;
    if key.is_empty() {
        return Err(S3Error::invalid("the source of a copy must be BUCKET/KEY"));
    }
    let mut headers = HeaderMap::new();
    for name in ABOUT_THE_SOURCE {
        if let Some(value) = put.headers.get(format!("{COPY_SOURCE}-{name}")) {
            set_header(&mut headers, name, value)?;
        }
    }
    Ok(Call {
        operation: Operation::Get,
        method: Method::GET,
        bucket,
        key,
        query: Default::default(),
        headers,
    })
}
