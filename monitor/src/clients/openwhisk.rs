//! A client of OpenWhisk's REST API, for one namespace.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use hyper::header::CONTENT_TYPE;
pub use hyper::{Method, StatusCode};
use url::Url;

/// Code is told this when its call is throttled. A worker looks for it in the code's own error.
pub(crate) const THROTTLED: &str = "OpenWhisk has too many activations just now";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The client waits at most this long for a reply. OpenWhisk answers a blocking call within a minute.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

/// An `OpenWhiskError` says why a request to OpenWhisk failed. No text holds the key.
#[derive(Debug, thiserror::Error)]
pub enum OpenWhiskError {
    #[error("{0}")]
    Setting(&'static str),
    /// The request was not sent.
    #[error("cannot reach OpenWhisk at {0}: {1}")]
    Unreachable(String, String),
    /// The request may have been carried out.
    #[error("OpenWhisk at {0} did not answer: {1}")]
    Unanswered(String, String),
}

/// A `Host` holds the URL of one OpenWhisk API host, and the HTTP client that reaches it. Clones share their
/// connections.
#[derive(Debug, Clone)]
pub struct Host {
    url: Url,
    http: reqwest::Client,
}

#[derive(Clone)]
pub struct OpenWhiskClient {
    host: Host,
    key: String,
}

impl Host {
    /// Makes a client for an API host. As with `wsk`, an address without a scheme is HTTPS.
    pub fn new(address: &str, trusts_any_certificate: bool) -> Result<Self, OpenWhiskError> {
        let scheme = if address.contains("://") {
            ""
        } else {
            "https://"
        };
        let url = Url::parse(&format!("{scheme}{}", address.trim())).ok();
        let has_no_login = |url: &Url| url.username().is_empty() && url.password().is_none();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https") && has_no_login(url));
        let url = url.ok_or(OpenWhiskError::Setting(
            "the API host must be HOST[:PORT], or an http or https URL with no login in it",
        ))?;
        let mut builder = reqwest::Client::builder()
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(REPLY_TIMEOUT)
            // Before OpenWhisk closes it, which would leave it unknown whether a call was made.
            .pool_idle_timeout(Duration::from_secs(20))
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .tls_danger_accept_invalid_certs(trusts_any_certificate);
        if url.scheme() == "http" {
            // Reading the system's certificates is slow.
            builder = builder.tls_certs_only([]);
        }
        let http = builder.build();
        let http = http.or(Err(OpenWhiskError::Setting(
            "the system has no trusted certificates",
        )))?;
        Ok(Self { url, http })
    }

    /// Returns a client that logs in with `key`, which is `UUID:KEY`.
    pub fn with_key(&self, key: &str) -> OpenWhiskClient {
        OpenWhiskClient {
            host: self.clone(),
            key: key.into(),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.url.as_str().trim_end_matches('/'))
    }
}

impl OpenWhiskClient {
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Sends a request. `path` is below `/api/v1/namespaces/_`, and `body` is JSON.
    pub async fn request(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
        body: Option<String>,
    ) -> Result<(StatusCode, Bytes), OpenWhiskError> {
        let mut url = self.host.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            let base = ["api", "v1", "namespaces", "_"];
            segments.pop_if_empty().extend(base).extend(path);
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        let (user, password) = self.key.split_once(':').unwrap_or((&self.key, ""));
        let mut request = self.host.http.request(method, url);
        request = request.basic_auth(user, Some(password));
        if let Some(body) = body {
            request = request.header(CONTENT_TYPE, "application/json").body(body);
        }
        let exchange = async {
            let response = request.send().await?;
            Ok((response.status(), response.bytes().await?))
        };
        exchange.await.map_err(|error: reqwest::Error| {
            let (host, was_sent) = (self.host.to_string(), !error.is_connect());
            let cause = crate::clients::root_cause(&error.without_url());
            if was_sent {
                OpenWhiskError::Unanswered(host, cause)
            } else {
                OpenWhiskError::Unreachable(host, cause)
            }
        })
    }
}

impl fmt::Debug for OpenWhiskClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "OpenWhiskClient({})", self.host)
    }
}
