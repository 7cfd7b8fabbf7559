use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, ETAG, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Serialize;
use serde_json::json;
use trapeze_policy::Denied;

use super::session::Slot;
use crate::store::OverQuota;

pub(crate) struct Reply {
    pub status: StatusCode,
    pub content_type: &'static str,
    /// The `ETag`.
    pub tag: Option<String>,
    pub body: Bytes,
}

/// Why a request failed. The code reads these, so none may depend on data hidden from it.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("the key has no value")]
    Absent,
    #[error("the key's value is not the expected one")]
    Changed,
    #[error(
        "no such route; there are /v1/label, /v1/store, /v1/store/KEY, /v1/keys, /v1/entries, \
         /v1/invoke/NAME and /v1/streams/NAME"
    )]
    NoRoute,
    /// `kind` is such as `action` or `stream`.
    #[error("the application has no {kind} {name:?}{hint}")]
    Undeclared {
        kind: &'static str,
        name: String,
        hint: String,
    },
    #[error("OpenWhisk has too many activations just now")]
    Throttled,
    #[error("this route takes {0}")]
    Method(&'static str),
    #[error("{0}")]
    TooLarge(String),
    #[error(transparent)]
    OverQuota(OverQuota),
    #[error("the backend is unavailable just now; the operator's log says why")]
    Unavailable,
    #[error("no activation is running; call this from the action's main function")]
    NotRunning,
}

impl Fault {
    pub fn undeclared<'a>(
        kind: &'static str,
        name: &str,
        declared: impl IntoIterator<Item = &'a String>,
    ) -> Self {
        let name: String = name.chars().take(256).collect();
        let nearest = trapeze_policy::nearest(&name, declared);
        let hint = nearest.map(|near| format!("; did you mean {near:?}?"));
        let hint = hint.unwrap_or_default();
        Self::Undeclared { kind, name, hint }
    }
}

impl Reply {
    pub fn json(value: &impl Serialize) -> Self {
        Self::json_text(json!(value).to_string())
    }

    pub fn json_text(text: String) -> Self {
        Self {
            status: StatusCode::OK,
            content_type: "application/json",
            tag: None,
            body: text.into(),
        }
    }

    pub fn empty() -> Self {
        Self {
            status: StatusCode::NO_CONTENT,
            content_type: "",
            tag: None,
            body: Bytes::new(),
        }
    }

    pub fn with(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// `slot` is freed when the body has been sent, so unread replies cannot pile up.
    pub(super) fn into_response(self, slot: Slot) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(holding(self.body, slot)));
        *response.status_mut() = self.status;
        if !self.content_type.is_empty() {
            let content_type = HeaderValue::from_static(self.content_type);
            response.headers_mut().insert(CONTENT_TYPE, content_type);
        }
        if let Some(Ok(tag)) = self.tag.map(HeaderValue::try_from) {
            response.headers_mut().insert(ETAG, tag);
        }
        response
    }
}

/// The same bytes, which keep `slot` for as long as they live.
pub(crate) fn holding(body: Bytes, slot: Slot) -> Bytes {
    struct Holding {
        body: Bytes,
        _slot: Slot,
    }
    impl AsRef<[u8]> for Holding {
        fn as_ref(&self) -> &[u8] {
            &self.body
        }
    }
    Bytes::from_owner(Holding { body, _slot: slot })
}

impl From<Fault> for Reply {
    fn from(fault: Fault) -> Self {
        let (status, code) = match fault {
            Fault::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
            Fault::Denied(_) => (StatusCode::FORBIDDEN, "denied"),
            Fault::Absent => (StatusCode::NOT_FOUND, "absent"),
            Fault::Changed => (StatusCode::PRECONDITION_FAILED, "changed"),
            Fault::NoRoute => (StatusCode::NOT_FOUND, "no_route"),
            Fault::Undeclared { kind: "action", .. } => (StatusCode::NOT_FOUND, "no_action"),
            Fault::Undeclared { .. } => (StatusCode::NOT_FOUND, "no_stream"),
            Fault::Throttled => (StatusCode::TOO_MANY_REQUESTS, "throttled"),
            Fault::Method(_) => (StatusCode::METHOD_NOT_ALLOWED, "no_route"),
            Fault::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Fault::OverQuota(_) => (StatusCode::INSUFFICIENT_STORAGE, "over_quota"),
            Fault::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Fault::NotRunning => (StatusCode::CONFLICT, "not_running"),
        };
        let body = json!({ "error": fault.to_string(), "code": code });
        Self::json(&body).with(status)
    }
}
