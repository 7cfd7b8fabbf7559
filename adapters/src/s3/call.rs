//! Reads the head of an S3 request, and refuses what is not implemented.

use std::collections::BTreeMap;

use hyper::Method;
use hyper::header::{HeaderMap, HeaderValue};
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use trapeze_monitor_api::objects::{Operation, headers};

use super::error::S3Error;
use super::response::Outcome;

const MAX_KEY_BYTES: usize = 1024;
const MAX_METADATA_BYTES: usize = 8 * 1024;

/// Any request may have these `x-amz-` headers, which are listed without that prefix. An unknown one is
/// refused, as it could ask for something that we would silently fail to do.
const UNDERSTOOD: [&str; 15] = [
    "api-version",
    "checksum-algorithm",
    "checksum-mode",
    "checksum-type",
    "content-sha256",
    "date",
    "decoded-content-length",
    "metadata-directive",
    "mp-object-size",
    "sdk-checksum-algorithm",
    "security-token",
    "storage-class",
    "te",
    "trailer",
    "user-agent",
];

pub(super) const COPY_SOURCE: &str = "x-amz-copy-source";
pub(super) const ABOUT_THE_SOURCE: [&str; 5] = [
    "range",
    "if-match",
    "if-none-match",
    "if-modified-since",
    "if-unmodified-since",
];

fn is_about_a_copy(name: &str) -> bool {
    let about = name
        .strip_prefix(COPY_SOURCE)
        .and_then(|rest| rest.strip_prefix('-'));
    name == COPY_SOURCE || about.is_some_and(|about| ABOUT_THE_SOURCE.contains(&about))
}

#[derive(Debug, Clone)]
pub(super) struct Call {
    pub operation: Operation,
    pub method: Method,
    pub bucket: String,
    /// This names the object, and is empty for an operation on the bucket.
    pub key: String,
    pub query: BTreeMap<String, String>,
    pub headers: HeaderMap,
}

impl Call {
    pub fn parse(head: Parts) -> Outcome<Self> {
        let (bucket, key) = split_path(head.uri.path())?;
        let mut query = BTreeMap::new();
        for pair in head
            .uri
            .query()
            .unwrap_or_default()
            .split('&')
            .filter(|pair| !pair.is_empty())
        {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            query.insert(decode(name)?, decode(&value.replace('+', " "))?);
        }
        // The JavaScript SDK names the operation there, to no effect.
        query.remove("x-id");
        let found = Operation::of(&head.method, &key, &query);
        let Some(operation) = found.filter(|_| !bucket.is_empty()) else {
            let options: Vec<&str> = query.keys().map(String::as_str).collect();
            let subject = if key.is_empty() {
                "a bucket"
            } else {
                "an object"
            };
            return Err(S3Error::not_implemented(format_args!(
                "{} on {subject} with the options {options:?}",
                head.method
            )));
        };
        let call = Self {
            operation,
            method: head.method,
            bucket,
            key,
            query,
            headers: head.headers,
        };
        call.check_headers().map(|()| call)
    }

    fn check_headers(&self) -> Outcome<()> {
        let is_put = matches!(self.operation, Operation::Put | Operation::UploadPart);
        for (name, value) in &self.headers {
            check_is_readable(name.as_str(), value)?;
            let Some(rest) = name.as_str().strip_prefix("x-amz-") else {
                continue;
            };
            let is_understood = UNDERSTOOD.contains(&rest)
                || rest.starts_with("meta-")
                || headers::is_checksum(name.as_str())
                || is_put && is_about_a_copy(name.as_str())
                || rest == "acl" && headers::is_private_acl(value);
            if !is_understood {
                return Err(S3Error::not_implemented(format_args!("the header {name}")));
            }
        }
        let described = headers::descriptive(&self.headers);
        if described
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len())
            .sum::<usize>()
            > MAX_METADATA_BYTES
        {
            return Err(S3Error::new(
                400,
                "MetadataTooLarge",
                "an object's headers may take 8 kB",
            ));
        }
        Ok(())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn option(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str)
    }

    pub fn number(&self, name: &str) -> Outcome<Option<u32>> {
        let not_a_number = |_| S3Error::invalid(format!("{name} must be a whole number"));
        self.option(name)
            .map(|text| text.parse().map_err(not_a_number))
            .transpose()
    }
}

/// Refuses a condition, checksum or encoding that cannot be read. It would count as absent, and the request would
/// be carried out without it.
fn check_is_readable(name: &str, value: &HeaderValue) -> Outcome<()> {
    let may_be_any_text =
        name.starts_with("x-amz-meta-") || [COPY_SOURCE, "x-amz-user-agent"].contains(&name);
    let must_be_ascii = name.starts_with("if-")
        || name.starts_with("x-amz-") && !may_be_any_text
        || ["content-encoding", "content-md5"].contains(&name);
    match value.to_str() {
        Err(_) if must_be_ascii => Err(S3Error::invalid(format!("{name} must be ASCII"))),
        Ok(text) if name == "x-amz-decoded-content-length" && text.parse::<u64>().is_err() => {
            Err(S3Error::invalid(format!("{name} must be a whole number")))
        }
        _ => Ok(()),
    }
}

/// Returns the bucket and the key of `/bucket/key`.
pub(super) fn split_path(path: &str) -> Outcome<(String, String)> {
    let path = decode(path)?;
    let path = path.strip_prefix('/').unwrap_or(&path);
    let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
    check_key(key)?;
    Ok((bucket.into(), key.into()))
}

pub(super) fn check_key(key: &str) -> Outcome<()> {
    if key.len() > MAX_KEY_BYTES {
        return Err(S3Error::new(
            400,
            "KeyTooLongError",
            format!("a key may have {MAX_KEY_BYTES} bytes"),
        ));
    }
    Ok(())
}

fn decode(text: &str) -> Outcome<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded
        .map(String::from)
        .map_err(|_| S3Error::new(400, "InvalidURI", "the path and query must be UTF-8"))
}
