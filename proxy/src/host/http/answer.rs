//! A whole HTTP response with a JSON body.

use std::fmt::Display;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::json;

use trapeze_monitor::activation::has_error;

/// An `Answer` is the status and body of an HTTP response.
#[derive(Debug, Clone)]
pub struct Answer {
    pub status: u16,
    /// This holds the response's body, which is JSON text.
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

    /// Says whether the status is 200 and the body has no `error` key.
    pub fn is_success(&self) -> bool {
        self.status == 200 && !has_error(&self.body)
    }

    /// Makes the response. Its body is whole, so it gets the `Content-Length` that OpenWhisk insists on.
    pub(crate) fn into_http(self) -> HttpResponse {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        HttpResponse::build(status)
            .content_type("application/json")
            .body(self.body)
    }
}
