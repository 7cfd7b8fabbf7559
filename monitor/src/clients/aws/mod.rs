//! Signed calls to AWS, or to a server like it, with retries.

mod credentials;
mod json;
mod profile;
mod retry;
mod spool;

use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
    UriPathNormalizationMode, sign,
};
use aws_sigv4::sign::v4::SigningParams;
use bytes::Bytes;
use hyper::Method;
use hyper::header::{CONTENT_LENGTH, HeaderMap};
use url::Url;

pub(crate) use aws_credential_types::Credentials;
pub(crate) use json::{Refusal, Service};
pub(crate) use retry::{BACK_OFF, is_transient};
pub(crate) use spool::Spool;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// An `AwsError` says why a call to AWS failed. No text holds a credential, or a URL with an action's data in
/// it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct AwsError(pub String);

impl From<reqwest::Error> for AwsError {
    fn from(error: reqwest::Error) -> Self {
        let host = error
            .url()
            .and_then(Url::host_str)
            .unwrap_or("the server")
            .to_owned();
        let last = crate::clients::root_cause(&error.without_url());
        Self(format!("cannot reach {host}: {last}"))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Aws {
    /// The HTTP client is made on first use, because reading the system's certificates is slow.
    http: OnceLock<reqwest::Client>,
    own: credentials::Cache,
}

pub(crate) struct Request<'a> {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<&'a Spool>,
    pub region: &'a str,
    /// These credentials sign the request. With `None`, the deployment's own do.
    pub credentials: Option<&'a Credentials>,
}

pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub(crate) fn default_region() -> &'static str {
    static REGION: OnceLock<String> = OnceLock::new();
    REGION.get_or_init(|| {
        let named = variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"));
        named
            .or_else(|| profile::value("region"))
            .unwrap_or_else(|| "us-east-1".into())
    })
}

impl Aws {
    /// Sends a request to S3, with retries. Returns the last reply whatever its status, unless that is
    /// throttling.
    pub async fn call_s3(&self, request: &Request<'_>) -> Result<reqwest::Response, AwsError> {
        self.call("s3", request, None).await
    }

    /// Signs and sends a request, with retries. `json` takes the place of the request's body.
    async fn call(
        &self,
        service: &'static str,
        request: &Request<'_>,
        json: Option<&Bytes>,
    ) -> Result<reqwest::Response, AwsError> {
        let http = self.http()?;
        let credentials = match request.credentials {
            Some(given) => given.clone(),
            None => self.own.get(http).await?,
        };
        retry::with_retries(|| async {
            let signed = signed(http, service, request, json, &credentials)?;
            Ok(http.execute(signed).await)
        })
        .await
    }

    fn http(&self) -> Result<&reqwest::Client, AwsError> {
        if let Some(client) = self.http.get() {
            return Ok(client);
        }
        let builder = reqwest::Client::builder()
            .connect_timeout(CONNECT_TIMEOUT)
            .no_proxy();
        let client = builder
            .redirect(reqwest::redirect::Policy::none())
            .build()?;
        Ok(self.http.get_or_init(|| client))
    }
}

fn signed(
    http: &reqwest::Client,
    service: &'static str,
    request: &Request<'_>,
    json: Option<&Bytes>,
    credentials: &Credentials,
) -> Result<reqwest::Request, AwsError> {
    let unsignable =
        |error: &dyn std::fmt::Display| AwsError(format!("cannot sign the request: {error}"));
    let mut settings = SigningSettings::default();
    settings.percent_encoding_mode = PercentEncodingMode::Single;
    settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
    let identity = credentials.clone().into();
    let parameters = SigningParams::builder()
        .identity(&identity)
        .region(request.region)
        .name(service);
    let parameters = parameters
        .time(SystemTime::now())
        .settings(settings)
        .build();
    let parameters = parameters.map_err(|error| unsignable(&error))?.into();

    let texts = request
        .headers
        .iter()
        .map(|(name, value)| (name.as_str(), str::from_utf8(value.as_bytes())));
    let texts = texts.filter_map(|(name, value)| Some((name, value.ok()?)));
    // A body's Content-MD5 is signed in its place.
    let body = match request.body {
        Some(_) => SignableBody::UnsignedPayload,
        None => SignableBody::Bytes(json.map_or(&[], |json| json)),
    };
    let signable = SignableRequest::new(request.method.as_str(), request.url.as_str(), texts, body);
    let signature = signable.and_then(|signable| sign(signable, &parameters));
    let (instructions, _) = signature.map_err(|error| unsignable(&error))?.into_parts();

    let mut built = http
        .request(request.method.clone(), request.url.clone())
        .headers(request.headers.clone());
    for (name, value) in instructions.headers() {
        built = built.header(name, value);
    }
    if let Some(body) = request.body {
        built = built.header(CONTENT_LENGTH, body.len()).body(body.replay());
    }
    if let Some(json) = json {
        built = built.body(json.clone());
    }
    Ok(built.build()?)
}
