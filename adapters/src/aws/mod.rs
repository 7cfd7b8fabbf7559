//! Takes a request to its AWS service, and serves those that speak JSON: Kinesis, Step Functions and Rekognition.

mod hosts;
mod json;
mod kinesis;
mod rekognition;
mod step_functions;

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};
use serde_json::json;
use trapeze_monitor_api::Context;

use crate::s3;
pub(crate) use hosts::AwsHost;
use json::{CONTENT, JsonError, Request};

/// This header names a request's service and operation.
pub(crate) const TARGET: &str = "x-amz-target";

pub(crate) async fn answer(cx: &Arc<Context>, request: hyper::Request<Incoming>) -> s3::Response {
    if request.headers().contains_key(TARGET) {
        answer_in_json(cx, request).await.map(s3::whole)
    } else {
        s3::answer(cx, request).await
    }
}

async fn answer_in_json(cx: &Arc<Context>, request: hyper::Request<Incoming>) -> Response<Bytes> {
    let (status, body) = match perform(cx, request).await {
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
    cx: &Arc<Context>,
    request: hyper::Request<Incoming>,
) -> Result<serde_json::Value, JsonError> {
    let header = |name| {
        let value = request.headers().get(name).map(HeaderValue::as_bytes);
        String::from_utf8_lossy(value.unwrap_or_default()).into_owned()
    };
    let (target, content_type) = (header(TARGET), header(CONTENT_TYPE.as_str()));
    let (service, operation) = target.split_once('.').unwrap_or(("", &target));
    let request = Request::read(cx, operation, request).await?;
    if content_type.contains("cbor") {
        return Err(JsonError::invalid(
            "Trapeze speaks JSON, not CBOR; set AWS_CBOR_DISABLE=true",
        ));
    }
    match service {
        "Kinesis_20131202" => kinesis::answer(cx, request).await,
        "RekognitionService" => rekognition::answer(cx, request).await,
        "AWSStepFunctions" => step_functions::answer(cx, request).await,
        _ => Err(request.unsupported()),
    }
}
