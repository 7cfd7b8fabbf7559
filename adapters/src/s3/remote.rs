//! Requests to a real bucket.

use std::time::Duration;

use bytes::Bytes;
use hyper::Method;
use hyper::header::HeaderMap;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use trapeze_policy::Place;
use url::Url;

use super::{Outcome, S3Error, xml};
use crate::aws::{self, AwsError, Credentials, Request, Spool};
use crate::shim::Session;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
pub(super) const RESERVED_IN_A_KEY: &AsciiSet = &RESERVED.remove(b'/');
const MAX_REPLY_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub(super) struct Remote {
    place: Place,
    credentials: Option<Credentials>,
}

pub(super) struct Outgoing<'a> {
    pub method: Method,
    pub key: &'a str,
    pub query: Vec<(&'a str, &'a str)>,
    pub headers: HeaderMap,
    pub body: Option<&'a Spool>,
}

impl<'a> Outgoing<'a> {
    pub fn new(method: Method, key: &'a str) -> Self {
        Self {
            method,
            key,
            query: Vec::new(),
            headers: HeaderMap::new(),
            body: None,
        }
    }

    /// A megabyte a second, beyond the usual patience.
    pub fn time_to_send(&self) -> Duration {
        Duration::from_secs(self.body.map_or(0, Spool::len) >> 20)
    }
}

/// A URL loses such parts on its way, and `..` would then name another bucket.
pub(super) fn check_key(key: &str) -> Outcome<()> {
    if key.split('/').any(|part| part == "." || part == "..") {
        return Err(S3Error::invalid(
            "a key in an external bucket cannot have . or .. between its slashes",
        ));
    }
    Ok(())
}

impl Remote {
    pub fn new(place: Place, credentials: Option<Credentials>) -> Self {
        Self { place, credentials }
    }

    pub fn name(&self) -> &str {
        &self.place.bucket
    }

    pub async fn send(
        &self,
        session: &Session,
        outgoing: Outgoing<'_>,
    ) -> Result<reqwest::Response, AwsError> {
        let region = self.place.region.as_deref();
        let region = region.unwrap_or_else(|| aws::default_region());
        let request = Request {
            url: self.url(region, outgoing.key, &outgoing.query)?,
            method: outgoing.method,
            headers: outgoing.headers,
            body: outgoing.body,
            region,
            credentials: self.credentials.as_ref(),
        };
        session.services().s3.aws.call_s3(&request).await
    }

    /// Any status but success is an error.
    pub async fn expect_success(
        &self,
        session: &Session,
        outgoing: Outgoing<'_>,
    ) -> Result<reqwest::Response, AwsError> {
        let reply = self.send(session, outgoing).await?;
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
        let Place {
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

pub(super) async fn read_document(mut reply: reqwest::Response) -> Result<Bytes, AwsError> {
    let mut document = Vec::new();
    while let Some(piece) = reply.chunk().await? {
        document.extend_from_slice(&piece);
        if document.len() > MAX_REPLY_BYTES {
            return Err(AwsError("the bucket sent over 1 MB of XML".into()));
        }
    }
    Ok(document.into())
}

/// Only the code is kept. The rest of S3's error can quote the access key and the session token.
pub(super) async fn read_error(reply: reqwest::Response) -> S3Error {
    let status = reply.status();
    let bytes = read_document(reply).await.unwrap_or_default();
    let document = xml::parse(&bytes).ok();
    let code = document
        .as_ref()
        .and_then(|document| xml::field(document.root_element(), "Code"));
    let code =
        code.filter(|code| code.len() < 64 && code.chars().all(|c| c.is_ascii_alphanumeric()));
    let code = code.unwrap_or("UnknownError");
    S3Error::new(
        status.as_u16(),
        code,
        format!("the external bucket answered {code}"),
    )
}
