use std::collections::HashMap;
use std::fmt::Display;

use bytes::Bytes;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::auth::{RETRY_AFTER, Rejection};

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

    pub(crate) fn rejected(rejection: &Rejection, web: bool) -> Self {
        if !web {
            return Self::error(200, rejection);
        }
        let retry = json!({ "retry-after": RETRY_AFTER.as_secs().to_string() });
        let (status, headers) = match rejection {
            Rejection::Unavailable(_) => (503, retry),
            Rejection::Throttled => (429, retry),
            _ => (401, json!({ "www-authenticate": "Bearer" })),
        };
        Self::web_error(status, headers, rejection)
    }

    /// OpenWhisk makes its HTTP response from the value of `error`, or for `.json` sends that value with 200.
    pub(crate) fn web_error(status: u16, headers: Value, cause: impl Display) -> Self {
        let cause = cause.to_string();
        let response = json!({
            "statusCode": status,
            "headers": headers,
            "body": { "error": cause },
            "error": cause,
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
