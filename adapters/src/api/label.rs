//! Serves `/v1/label`, which reads and raises the activation's label.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Request, StatusCode};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_monitor_api::{Context, Fault, RaiseError};

use super::response::{ApiError, ApiResponse};
use crate::body::read_body;

/// A request to raise gets this many bytes for its label and its JSON syntax, on top of the largest answer.
const ENVELOPE_BYTES: usize = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raise<'a> {
    label: String,
    #[serde(borrow)]
    answer: Option<&'a RawValue>,
}

pub fn current(cx: &Context) -> Result<ApiResponse, ApiError> {
    Ok(ApiResponse::json(&json!({ "label": cx.label_name()? })))
}

pub async fn raise(cx: &Arc<Context>, request: Request<Incoming>) -> Result<ApiResponse, ApiError> {
    let limit = cx.max_answer_bytes();
    let body = read_body(request, limit.saturating_add(ENVELOPE_BYTES)).await?;
    let raise: Raise<'_> = serde_json::from_slice(&body).map_err(|error| {
        Fault::Invalid(format!("expected {{\"label\": …, \"answer\": …}}: {error}"))
    })?;
    let answer = raise.answer.map(RawValue::get);
    if answer.is_some_and(|answer| !answer.starts_with(['{', '['])) {
        return Err(ApiError::invalid(
            "the answer must be an object or an array",
        ));
    }
    if answer.is_some_and(|answer| answer.len() > limit) {
        return Err(Fault::TooLarge(format!("the answer is larger than {limit} bytes")).into());
    }
    match cx.raise(&raise.label, answer).await {
        Ok(()) => current(cx),
        Err(RaiseError::Fault(fault)) => Err(fault.into()),
        Err(RaiseError::Unguarded(why)) => Ok(ApiResponse::json(
            &json!({ "error": why, "code": "denied" }),
        )
        .with(StatusCode::FORBIDDEN)),
    }
}
