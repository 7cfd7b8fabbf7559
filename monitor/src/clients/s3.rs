//! Requests to a real bucket.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::header::HeaderMap;
use hyper::{Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use trapeze_common::xml;
use trapeze_policy::BucketLocation;
use url::Url;

use super::aws::{self, Aws, AwsError, Credentials, Request, Spool};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
/// These characters are percent-encoded in an object's key.
pub const RESERVED_IN_A_KEY: &AsciiSet = &RESERVED.remove(b'/');
const MAX_REPLY_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub(crate) struct RemoteBucket {
    place: BucketLocation,
    credentials: Option<Credentials>,
}

pub(crate) struct S3Request<'a> {
    pub method: Method,
    pub key: &'a str,
    pub query: Vec<(&'a str, &'a str)>,
    pub headers: HeaderMap,
    pub body: Option<&'a Spool>,
}

/// An `OwnedS3Request` owns all the parts of a request, so that nothing can change it any more.
#[derive(Debug)]
pub(crate) struct OwnedS3Request {
    pub method: Method,
    pub key: String,
    pub query: BTreeMap<String, String>,
    pub headers: HeaderMap,
    pub body: Option<Arc<Spool>>,
}

impl OwnedS3Request {
    pub fn borrowed(&self) -> S3Request<'_> {
        S3Request {
            query: self.query.iter().map(|(a, b)| (&**a, &**b)).collect(),
            headers: self.headers.clone(),
            body: self.body.as_deref(),
            ..S3Request::new(self.method.clone(), &self.key)
        }
    }
}

/// A `BucketError` says why a bucket refused a request.
#[derive(Debug)]
pub struct BucketError {
    pub status: StatusCode,
    /// S3 gives the error this name, such as `NoSuchKey`.
    pub code: String,
}

impl<'a> S3Request<'a> {
    pub fn new(method: Method, key: &'a str) -> Self {
        Self {
            method,
            key,
            query: Vec::new(),
            headers: HeaderMap::new(),
            body: None,
        }
    }

    /// Returns the time that its body may take beyond the usual timeout, at a megabyte a second.
    pub fn time_to_send(&self) -> Duration {
        Duration::from_secs(self.body.map_or(0, Spool::len) >> 20)
    }
}

impl RemoteBucket {
    pub fn new(place: BucketLocation, credentials: Option<Credentials>) -> Self {
        Self { place, credentials }
    }

    pub fn name(&self) -> &str {
        &self.place.bucket
    }

    pub async fn send(&self, aws: &Aws, s3: S3Request<'_>) -> Result<reqwest::Response, AwsError> {
        let region = self.place.region.as_deref();
        let region = region.unwrap_or_else(|| aws::default_region());
        let request = Request {
            url: self.url(region, s3.key, &s3.query)?,
            method: s3.method,
            headers: s3.headers,
            body: s3.body,
            region,
            credentials: self.credentials.as_ref(),
        };
        aws.call_s3(&request).await
    }

    /// Sends a request, and treats any status but success as an error.
    pub async fn expect_success(
        &self,
        aws: &Aws,
        s3: S3Request<'_>,
    ) -> Result<reqwest::Response, AwsError> {
        let reply = self.send(aws, s3).await?;
        if reply.status().is_success() {
            return Ok(reply);
        }
        let error = read_error(reply).await;
        Err(AwsError(format!(
            "the bucket {:?} answered {} {}",
            self.name(),
            error.status,
            error.code
        )))
    }

    fn url(&self, region: &str, key: &str, query: &[(&str, &str)]) -> Result<Url, AwsError> {
        let BucketLocation {
            bucket, endpoint, ..
        } = &self.place;
        let from_environment =
            || aws::variable("AWS_ENDPOINT_URL_S3").or_else(|| aws::variable("AWS_ENDPOINT_URL"));
        let mut url = match endpoint.clone().or_else(from_environment) {
            Some(endpoint) => format!("{}/{bucket}/", endpoint.trim_end_matches('/')),
            // AWS's certificate covers no host name with a further dot.
            None if bucket.contains('.') => format!("https://s3.{region}.amazonaws.com/{bucket}/"),
            None => format!("https://{bucket}.s3.{region}.amazonaws.com/"),
        };
        url.extend(utf8_percent_encode(key, RESERVED_IN_A_KEY));
        for (index, (name, value)) in query.iter().enumerate() {
            url += &format!(
                "{}{name}={}",
                if index == 0 { '?' } else { '&' },
                utf8_percent_encode(value, RESERVED)
            );
        }
        Url::parse(&url).map_err(|error| {
            AwsError(format!(
                "the endpoint of the bucket {bucket:?} is not a URL: {error}"
            ))
        })
    }
}

pub(crate) async fn read_document(mut reply: reqwest::Response) -> Result<Bytes, AwsError> {
    let mut document = Vec::new();
    while let Some(piece) = reply.chunk().await? {
        document.extend_from_slice(&piece);
        if document.len() > MAX_REPLY_BYTES {
            return Err(AwsError("the bucket sent over 1 MB of XML".into()));
        }
    }
    Ok(document.into())
}

/// Reads a bucket's error, and keeps only its code. The rest of S3's error can quote the access key and the
/// session token.
pub(crate) async fn read_error(reply: reqwest::Response) -> BucketError {
    let status = reply.status();
    let bytes = read_document(reply).await.unwrap_or_default();
    let document = xml::parse(&bytes).ok();
    let code = document
        .as_ref()
        .and_then(|document| xml::field(document.root_element(), "Code"));
    let code =
        code.filter(|code| code.len() < 64 && code.chars().all(|c| c.is_ascii_alphanumeric()));
    let code = code.unwrap_or("UnknownError");
    BucketError {
        status,
        code: code.into(),
    }
}
