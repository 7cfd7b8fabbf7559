//! S3's errors.

use hyper::StatusCode;
use trapeze_common::xml::XmlError;
use trapeze_monitor_api::Fault;
use trapeze_monitor_api::objects::{BucketError, ObjectError};

/// An `S3Error` reports a failure in S3's form. The code reads these, so none may depend on data hidden from
/// it.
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

    /// Says whether the error calls for a change of policy or of code, and so belongs in the log. A reply to
    /// HEAD has no room to say so.
    pub fn is_for_the_operator(&self) -> bool {
        matches!(
            &*self.code,
            "AccessDenied" | "NoSuchBucket" | "NotImplemented"
        )
    }
}

impl From<Fault> for S3Error {
    fn from(fault: Fault) -> Self {
        let (status, code) = match fault {
            Fault::Denied(_) | Fault::Forbidden(_) | Fault::NotRunning => (403, "AccessDenied"),
            // Not a 5xx, which SDKs would try again.
            Fault::OverQuota(_) => (403, "QuotaExceeded"),
            Fault::Unavailable => (503, "ServiceUnavailable"),
            _ => (400, "InvalidRequest"),
        };
        Self::new(status, code, fault.to_string())
    }
}

impl From<ObjectError> for S3Error {
    fn from(error: ObjectError) -> Self {
        let (status, code) = match error {
            ObjectError::Fault(fault) => return fault.into(),
            ObjectError::Body(cause) => {
                return cause
                    .downcast()
                    .map_or_else(|other| Self::invalid(other.to_string()), |own| *own);
            }
            ObjectError::NoSuchKey => (404, "NoSuchKey"),
            ObjectError::ConditionFailed => (412, "PreconditionFailed"),
            ObjectError::NoSuchUpload => (404, "NoSuchUpload"),
            ObjectError::NoSuchPart(_) => (400, "InvalidPart"),
            ObjectError::PartTooSmall => (400, "EntityTooSmall"),
            ObjectError::UnsafeKey => (400, "InvalidArgument"),
        };
        Self::new(status, code, error.to_string())
    }
}

impl From<BucketError> for S3Error {
    fn from(BucketError { status, code }: BucketError) -> Self {
        Self::new(
            status.as_u16(),
            &code,
            format!("the external bucket answered {code}"),
        )
    }
}

impl From<XmlError> for S3Error {
    fn from(error: XmlError) -> Self {
        Self::new(400, "MalformedXML", error.to_string())
    }
}
