use std::fmt::Display;

use serde::Deserialize;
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
        #[derive(Deserialize)]
        struct Keys(std::collections::HashMap<String, IgnoredAny>);
        let has_error =
            serde_json::from_str(&self.body).is_ok_and(|Keys(keys)| keys.contains_key("error"));
        self.status == 200 && !has_error
    }
}
