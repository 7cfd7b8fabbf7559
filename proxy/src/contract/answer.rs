use std::collections::HashMap;
use std::fmt::Display;

use bytes::Bytes;
use serde::de::IgnoredAny;
use serde_json::json;

use crate::auth::Rejection;

/// The invoker removes the container after any status but 200.
#[derive(Debug, Clone)]
pub struct Answer {
    pub status: u16,
    /// JSON text.
    pub body: String,
}

impl Answer {
    pub(crate) fn ok(body: impl Into<String>) -> Self {
        let body = body.into();
        Self { status: 200, body }
    }

    pub(crate) fn error(status: u16, message: impl Display) -> Self {
        let body = json!({ "error": message.to_string() }).to_string();
        Self { status, body }
    }

    /// For a web action, OpenWhisk makes its HTTP response from the value of `error`.
    pub(crate) fn rejected(rejection: &Rejection, web: bool) -> Self {
        if !web {
            return Self::error(200, rejection);
        }
        let response = json!({
            "statusCode": if matches!(rejection, Rejection::Unavailable(_)) { 503 } else { 401 },
            "headers": { "www-authenticate": "Bearer" },
            "body": { "error": rejection.to_string() },
        });
        Self::ok(json!({ "error": response }).to_string())
    }

    /// Whether OpenWhisk would record a success.
    pub fn is_success(&self) -> bool {
        self.status == 200 && !has_error(&self.body)
    }
}

pub(crate) fn has_error(result: &str) -> bool {
    // Keys are read as bytes, because JavaScript's need not be valid Unicode.
    let keys = serde_json::from_str::<HashMap<Bytes, IgnoredAny>>(result);
    keys.is_ok_and(|keys| keys.contains_key(&b"error"[..]))
}
