use hyper::StatusCode;

use super::Response;
use super::xml::Document;
use crate::shim::Fault;

/// The code reads these, so none may depend on data hidden from it.
#[derive(Debug, thiserror::Error)]
#[error("{code}: {message}")]
pub(crate) struct S3Error {
    pub status: StatusCode,
    pub code: String,
    pub message: String,
}

impl S3Error {
    pub fn new(status: u16, code: &str, message: impl Into<String>) -> Self {
        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        Self {
            status,
            code: code.into(),
            message: message.into(),
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(400, "InvalidArgument", message)
    }

    pub fn not_implemented(what: impl std::fmt::Display) -> Self {
        Self::new(
            501,
            "NotImplemented",
            format!("Trapeze does not support {what}"),
        )
    }

    pub fn no_such_key() -> Self {
        Self::new(404, "NoSuchKey", "The specified key does not exist.")
    }

    pub fn precondition_failed() -> Self {
        Self::new(
            412,
            "PreconditionFailed",
            "a condition of the request does not hold",
        )
    }

    /// Whether it takes a change of policy or of code. A reply to HEAD has no room to say so.
    pub fn is_for_the_operator(&self) -> bool {
        matches!(
            &*self.code,
            "AccessDenied" | "NoSuchBucket" | "NotImplemented"
        )
    }

    pub fn into_response(self) -> Response {
        let mut response = Document::plain("Error")
            .text("Code", &self.code)
            .text("Message", &self.message)
            .into_response();
        *response.status_mut() = self.status;
        response
    }
}

impl From<Fault> for S3Error {
    fn from(fault: Fault) -> Self {
        let (status, code) = match fault {
            Fault::Denied(_) | Fault::NotRunning => (403, "AccessDenied"),
            // Not a 5xx, which SDKs would try again.
            Fault::OverQuota(_) => (403, "QuotaExceeded"),
            Fault::Unavailable => (503, "ServiceUnavailable"),
            _ => (400, "InvalidRequest"),
        };
        Self::new(status, code, fault.to_string())
    }
}
