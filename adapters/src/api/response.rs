//! The API's responses and errors.

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, ETAG, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Serialize;
use serde_json::json;
use trapeze_monitor_api::{Fault, Slot};

use crate::body::holding;

pub(super) struct ApiResponse {
    pub status: StatusCode,
    pub content_type: &'static str,
    /// This becomes the value of the `ETag` header.
    pub tag: Option<String>,
    pub body: Bytes,
}

/// An `ApiError` says why a request failed. The code reads these, so none may depend on data hidden from it.
#[derive(Debug, thiserror::Error)]
pub(super) enum ApiError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("the key has no value")]
    Absent,
    #[error("the key's value is not the expected one")]
    Changed,
    #[error(
        "no such route; there are /v1/label, /v1/caller, /v1/grants, /v1/store, /v1/store/KEY, /v1/keys, /v1/entries, \
         /v1/secrets/NAME, /v1/invoke/NAME and /v1/streams/NAME"
    )]
    NoRoute,
    #[error("this route takes {0}")]
    Method(&'static str),
}

impl ApiError {
    pub fn invalid(why: impl Into<String>) -> Self {
        Fault::Invalid(why.into()).into()
    }
}

impl ApiResponse {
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

    /// Builds the HTTP response. `slot` is freed when the body has been sent, so unread replies cannot pile
    /// up.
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

impl From<ApiError> for ApiResponse {
    fn from(error: ApiError) -> Self {
        let (status, code) = match &error {
            ApiError::Absent => (StatusCode::NOT_FOUND, "absent"),
            ApiError::Changed => (StatusCode::PRECONDITION_FAILED, "changed"),
            ApiError::NoRoute => (StatusCode::NOT_FOUND, "no_route"),
            ApiError::Method(_) => (StatusCode::METHOD_NOT_ALLOWED, "no_route"),
            ApiError::Fault(fault) => match fault {
                Fault::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
                Fault::Denied(_) | Fault::Forbidden(_) => (StatusCode::FORBIDDEN, "denied"),
                Fault::Undeclared { kind: "action", .. } => (StatusCode::NOT_FOUND, "no_action"),
                Fault::Undeclared { .. } => (StatusCode::NOT_FOUND, "no_stream"),
                Fault::Throttled => (StatusCode::TOO_MANY_REQUESTS, "throttled"),
                Fault::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
                Fault::OverQuota(_) => (StatusCode::INSUFFICIENT_STORAGE, "over_quota"),
                Fault::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
                Fault::NotRunning => (StatusCode::CONFLICT, "not_running"),
            },
        };
        let body = json!({ "error": error.to_string(), "code": code });
        Self::json(&body).with(status)
    }
}
