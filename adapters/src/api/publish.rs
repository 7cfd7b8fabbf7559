//! Serves `POST /v1/streams/NAME`, which puts a record on a stream.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Method, Request};
use serde_json::json;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::streams::{MAX_DATA_BYTES, Record};

use super::decoded;
use super::response::{ApiError, ApiResponse};
use crate::body::read_body;

pub(super) const PREFIX: &str = "/v1/streams/";
const DEFAULT_KEY: &str = "default";

pub(super) async fn answer(
    cx: &Arc<Context>,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    if request.method() != Method::POST {
        return Err(ApiError::Method("POST"));
    }
    let uri = request.uri();
    let stream = decoded(uri.path().strip_prefix(PREFIX).unwrap_or_default());
    let mut key = DEFAULT_KEY.into();
    for (option, value) in url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        if option != "key" {
            let rule = format!("there is no option {option:?}; there is only key");
            return Err(ApiError::invalid(rule));
        }
        key = value.into_owned();
    }
    let record = Record::new(key, &read_body(request, MAX_DATA_BYTES).await?, 0)?;
    let receipt = json!({ "sequenceNumber": record.sequence_number });
    cx.put_records(stream, vec![record]).await?;
    Ok(ApiResponse::json(&receipt))
}
