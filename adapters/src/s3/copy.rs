//! CopyObject and UploadPartCopy are a Get and then a Put, each with its own flow check.

use std::sync::Arc;

use hyper::Method;
use hyper::header::{CONTENT_LENGTH, ETAG, HeaderMap};

use super::call::{self, Call, Operation};
use super::intake::{Intake, set_header};
use super::xml::Document;
use super::{Outcome, S3Error, blobs, perform};
use crate::shim::Session;

pub(super) const SOURCE: &str = "x-amz-copy-source";
const ABOUT_THE_SOURCE: [&str; 5] = [
    "range",
    "if-match",
    "if-none-match",
    "if-modified-since",
    "if-unmodified-since",
];

pub(super) fn is_header(name: &str) -> bool {
    let about = name
        .strip_prefix(SOURCE)
        .and_then(|rest| rest.strip_prefix('-'));
    name == SOURCE || about.is_some_and(|about| ABOUT_THE_SOURCE.contains(&about))
}

pub(super) async fn copy(session: &Arc<Session>, mut put: Call) -> Outcome {
    let (source, body) = perform(
        session,
        get_of(&put)?,
        &mut Intake::from_body(super::whole(""), None),
    )
    .await?
    .into_parts();
    if !source.status.is_success() {
        return Err(S3Error::precondition_failed());
    }
    if put.header("x-amz-metadata-directive") != Some("REPLACE") {
        let own = call::descriptive(&put.headers);
        own.keys().for_each(|name| drop(put.headers.remove(name)));
        put.headers.extend(call::descriptive(&source.headers));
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
    let stored = perform(session, put, &mut Intake::from_body(body, size)).await?;
    let tag = stored
        .headers()
        .get(ETAG)
        .and_then(|value| value.to_str().ok());
    Ok(Document::root(root)
        .optional("ETag", tag)
        .time("LastModified", blobs::now().cast_unsigned())
        .into_response())
}

fn get_of(put: &Call) -> Outcome<Call> {
    let source = put
        .headers
        .get(SOURCE)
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
        if let Some(value) = put.headers.get(format!("{SOURCE}-{name}")) {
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
