//! The shim's side of AWS's JSON protocol, which Kinesis, Step Functions and Rekognition speak.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Deserialize;
use serde_json::json;

use crate::json::Limits;
use crate::shim::{Fault, Session, Slot, read_body};

pub(crate) const TARGET: &str = "x-amz-target";
pub(super) const CONTENT: &str = "application/x-amz-json-1.1";
/// Kinesis takes 5 MB of records at once, in base64.
const MAX_BODY_BYTES: usize = 8 << 20;
/// A larger request waits until it is the activation's only one.
const SMALL_BODY_BYTES: u64 = 1 << 20;
const LIMITS: Limits = Limits {
    values: 10_000,
    depth: 8,
};

/// It is whole, so the label that the session has now covers all of it.
pub(crate) struct Request {
    /// Such as `PutRecord`.
    pub operation: String,
    body: Bytes,
    /// Drop the request before a long wait, to give this back.
    _slot: Slot,
}

/// The code reads these, so none may depend on data hidden from it.
#[derive(Debug)]
pub(crate) struct JsonError {
    pub status: StatusCode,
    /// Such as `ValidationException`.
    pub code: &'static str,
    pub message: String,
}

impl Request {
    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T, JsonError> {
        let checked = crate::json::check(&self.body, LIMITS);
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
            Fault::Denied(_) | Fault::NotRunning => Self::new("AccessDeniedException", message),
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

pub(crate) async fn answer(
    session: &Arc<Session>,
    request: hyper::Request<Incoming>,
) -> Response<Bytes> {
    let (status, body) = match perform(session, request).await {
        Ok(body) => (StatusCode::OK, body),
        Err(error) => (
            error.status,
            json!({ "__type": error.code, "message": error.message }),
        ),
    };
    let mut response = Response::new(body.to_string().into());
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static(CONTENT);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

async fn perform(
    session: &Arc<Session>,
    request: hyper::Request<Incoming>,
) -> Result<serde_json::Value, JsonError> {
    let header = |name| {
        let value = request.headers().get(name).map(HeaderValue::as_bytes);
        String::from_utf8_lossy(value.unwrap_or_default()).into_owned()
    };
    let (target, content_type) = (header(TARGET), header(CONTENT_TYPE.as_str()));
    let (service, operation) = target.split_once('.').unwrap_or(("", &target));
    let request = Request {
        operation: operation.into(),
        _slot: match request.body().size_hint().exact() {
            Some(..=SMALL_BODY_BYTES) => session.request_slot().await,
            _ => session.all_request_slots().await,
        },
        body: read_body(request, MAX_BODY_BYTES).await?,
    };
    if content_type.contains("cbor") {
        return Err(JsonError::invalid(
            "Trapeze speaks JSON, not CBOR; set AWS_CBOR_DISABLE=true",
        ));
    }
    match service {
        "Kinesis_20131202" => crate::streams::answer(session, request).await,
        "RekognitionService" => crate::rekognition::answer(session, request).await,
        "AWSStepFunctions" => crate::workflows::answer(session, request).await,
        _ => Err(request.unsupported()),
    }
}
