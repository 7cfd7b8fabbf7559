//! Serves `POST /v1/invoke/NAME`, which calls another action.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};
use serde_json::json;
use trapeze_monitor_api::calls::{Ending, Invocation, Invoked, MAX_PAYLOAD_BYTES, Outcome};
use trapeze_monitor_api::{Context, Fault};

use super::decoded;
use super::response::{ApiError, ApiResponse};
use crate::body::read_body;

pub(super) const PREFIX: &str = "/v1/invoke/";
/// A throttled call is retried for at most this long, which lets a burst pass. After that, the code is better
/// off knowing.
const RETRY_FOR: Duration = Duration::from_secs(4);

pub(super) async fn answer(
    cx: &Arc<Context>,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    if request.method() != Method::POST {
        return Err(ApiError::Method("POST"));
    }
    let invocation = read_invocation(cx, request.uri())?;
    let action = invocation.action.clone();
    Ok(match call(cx, invocation, request).await? {
        Invoked::Started(id) => {
            ApiResponse::json(&json!({ "activationId": id })).with(StatusCode::ACCEPTED)
        }
        Invoked::Ended(Outcome {
            ending: Some(Ending::Succeeded),
            result,
            ..
        }) => ApiResponse::json_text(Box::<str>::from(result).into()),
        Invoked::Ended(failed) => failure(&action, &failed),
    })
}

/// Makes a call with the request's body as its parameters.
pub(super) async fn call(
    cx: &Arc<Context>,
    invocation: Invocation,
    request: Request<Incoming>,
) -> Result<Invoked, Fault> {
    let body = read_body(request, MAX_PAYLOAD_BYTES).await?;
    let json = Some(&body[..]).filter(|json| !json.trim_ascii().is_empty());
    let payload = serde_json::from_slice(json.unwrap_or(b"{}"))
        .map_err(|error| Fault::Invalid(format!("the parameters are not valid JSON: {error}")))?;
    drop(body);
    cx.calls().invoke(invocation, payload).await
}

fn read_invocation(cx: &Context, uri: &hyper::Uri) -> Result<Invocation, Fault> {
    let name = uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let (mut is_blocking, mut label) = (None, None);
    for (option, value) in url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        match &*option {
            "blocking" => {
                let invalid = |_| Fault::Invalid("blocking must be true or false".into());
                is_blocking = Some(value.parse().map_err(invalid)?);
            }
            "label" => label = Some(value.into_owned()),
            other => {
                return Err(Fault::Invalid(format!(
                    "there is no option {other:?}; there are blocking and label"
                )));
            }
        }
    }
    Ok(Invocation {
        action: decoded(name),
        is_blocking: is_blocking.unwrap_or(label.is_none()),
        wanted_label: label,
        retry_for: RETRY_FOR.min(cx.timeout()),
    })
}

fn failure(action: &str, outcome: &Outcome) -> ApiResponse {
    let body = json!({
        "error": format!("{action} failed: {}", outcome.error_text()),
        "code": "failed",
        "cause": outcome.error(),
    });
    ApiResponse::json(&body).with(StatusCode::BAD_GATEWAY)
}
