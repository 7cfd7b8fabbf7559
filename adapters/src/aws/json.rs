//! The shim's side of AWS's JSON protocol, which Kinesis, Step Functions and Rekognition speak.

use bytes::Bytes;
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use serde::Deserialize;

use trapeze_common::json::Limits;
use trapeze_monitor_api::{Context, Fault, Slot};

use crate::body::read_body;

pub(super) const CONTENT: &str = "application/x-amz-json-1.1";
/// A request's body may have this many bytes. Kinesis takes 5 MB of records at once, in base64.
const MAX_BODY_BYTES: usize = 8 << 20;
/// A body up to this size shares the proxy with other requests. A request that is larger, or that states no
/// size, waits until it is the activation's only one.
const SMALL_BODY_BYTES: u64 = 1 << 20;
const LIMITS: Limits = Limits {
    values: 10_000,
    depth: 8,
};

/// A `Request` holds one call of an AWS operation, with its body. It has been read whole, so the label that
/// the activation has now covers all of it.
pub(super) struct Request {
    /// This names the operation, such as `PutRecord`.
    pub operation: String,
    body: Bytes,
    /// This holds the request's share of the activation's budget. Drop the request before a long wait, to
    /// give it back.
    _slot: Slot,
}

/// A `JsonError` reports a failure in the form of AWS's JSON protocol. The code reads these, so none may
/// depend on data hidden from it.
#[derive(Debug)]
pub(super) struct JsonError {
    pub status: StatusCode,
    /// This names the error, such as `ValidationException`.
    pub code: &'static str,
    pub message: String,
}

impl Request {
    pub async fn read(
        cx: &Context,
        operation: &str,
        request: hyper::Request<Incoming>,
    ) -> Result<Self, Fault> {
        Ok(Self {
            operation: operation.into(),
            _slot: match request.body().size_hint().exact() {
                Some(..=SMALL_BODY_BYTES) => cx.request_slot().await,
                _ => cx.all_request_slots().await,
            },
            body: read_body(request, MAX_BODY_BYTES).await?,
        })
    }

    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T, JsonError> {
        let checked = trapeze_common::json::check(&self.body, LIMITS);
        let parsed = checked.and_then(|()| serde_json::from_slice(&self.body));
        parsed.map_err(|error| JsonError::invalid(format!("{}: {error}", self.operation)))
    }

    pub fn unsupported(&self) -> JsonError {
        let message = format!("Trapeze does not support {:.100}", self.operation);
        JsonError::new("UnknownOperationException", message)
    }
}

impl JsonError {
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            code,
            message: message.into(),
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new("ValidationException", message)
    }
}

impl From<Fault> for JsonError {
    fn from(fault: Fault) -> Self {
        let message = fault.to_string();
        match fault {
            Fault::Denied(_) | Fault::Forbidden(_) | Fault::NotRunning => {
                Self::new("AccessDeniedException", message)
            }
            Fault::Undeclared { kind, .. } => {
                let code = match kind {
                    "workflow" => "StateMachineDoesNotExist",
                    "activity" => "ActivityDoesNotExist",
                    _ => "ResourceNotFoundException",
                };
                Self::new(code, message)
            }
            // SDKs take Kinesis's own LimitExceededException for throttling.
            Fault::OverQuota(_) => Self::new("ServiceQuotaExceededException", message),
            Fault::Unavailable => Self {
                status: StatusCode::SERVICE_UNAVAILABLE,
                ..Self::new("ServiceUnavailable", message)
            },
            _ => Self::invalid(message),
        }
    }
}
