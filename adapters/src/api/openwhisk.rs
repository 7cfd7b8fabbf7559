//! The part of OpenWhisk's REST API that an action may use, for the unmodified `openwhisk` client.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::calls::{Ending, Invocation, Invoked, Outcome};

use super::response::{ApiError, ApiResponse};
use super::{decoded, invoke};

pub(super) const PREFIX: &str = "/api/v1/";

/// A `Record` describes an activation in OpenWhisk's form. It has no times or logs: those are not labelled.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Record<'a> {
    activation_id: Option<&'a str>,
    namespace: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    response: Response<'a>,
    logs: [(); 0],
    annotations: [(); 0],
}

#[derive(Serialize)]
struct Response<'a> {
    status: &'static str,
    success: bool,
    result: &'a RawValue,
}

pub(super) async fn answer(
    cx: &Arc<Context>,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    let uri = request.uri().clone();
    let path = uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let path: Vec<&str> = path.trim_end_matches('/').split('/').collect();
    let ["namespaces", namespace, ref rest @ ..] = path[..] else {
        return Ok(unsupported());
    };
    let own_namespace = cx.namespace();
    if namespace != "_" && decoded(namespace) != *own_namespace {
        let refusal = "an action may use only its own namespace";
        return Ok(error(StatusCode::FORBIDDEN, refusal));
    }
    match (request.method(), rest) {
        (&Method::POST, ["actions", name @ ..]) => {
            invoke(cx, decoded(&name.join("/")), request).await
        }
        (&Method::GET, ["actions"]) => {
            let names = cx.calls().actions()?.iter();
            let entries = names.map(|name| json!({ "name": name, "namespace": own_namespace }));
            Ok(ApiResponse::json(&entries.collect::<Vec<_>>()))
        }
        (&Method::GET, ["activations", id]) => activation(cx, id, false).await,
        (&Method::GET, ["activations", id, "result"]) => activation(cx, id, true).await,
        _ => Ok(unsupported()),
    }
}

async fn invoke(
    cx: &Arc<Context>,
    action: String,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    let query = request.uri().query().unwrap_or_default().to_owned();
    let is_set = |option| {
        let mut options = url::form_urlencoded::parse(query.as_bytes());
        options.any(|(name, value)| name == option && value == "true")
    };
    let invocation = Invocation {
        action: action.clone(),
        is_blocking: is_set("blocking"),
        wanted_label: None,
        retry_for: Duration::ZERO,
    };
    let outcome = match invoke::call(cx, invocation, request).await? {
        Invoked::Ended(outcome) => outcome,
        Invoked::Started(id) => {
            return Ok(ApiResponse::json(&json!({ "activationId": id })).with(StatusCode::ACCEPTED));
        }
    };
    let record = Record::of(cx, Some(&action), &outcome);
    let reply = if is_set("result") {
        verbatim(cx, &record.response.result)?
    } else {
        verbatim(cx, &record)?
    };
    Ok(reply.with(if record.response.success {
        StatusCode::OK
    } else {
        StatusCode::BAD_GATEWAY
    }))
}

async fn activation(cx: &Arc<Context>, id: &str, is_result: bool) -> Result<ApiResponse, ApiError> {
    let Some(outcome) = cx.calls().look_up(id).await? else {
        let absent = "The requested resource does not exist.";
        return Ok(error(StatusCode::NOT_FOUND, absent));
    };
    let record = Record::of(cx, None, &outcome);
    if is_result {
        verbatim(cx, &record.response)
    } else {
        verbatim(cx, &record)
    }
}

impl<'a> Record<'a> {
    fn of(cx: &'a Context, name: Option<&'a str>, outcome: &'a Outcome) -> Self {
        Self {
            activation_id: outcome.activation.as_deref(),
            namespace: cx.namespace(),
            name,
            response: Response {
                status: match outcome.ending {
                    Some(Ending::Succeeded) => "success",
                    Some(Ending::Failed | Ending::TimedOut) => "application error",
                    None => "action developer error",
                },
                success: outcome.ending == Some(Ending::Succeeded),
                result: &outcome.result,
            },
            logs: [],
            annotations: [],
        }
    }
}

/// Encodes `body` without going by way of `Value`, so that no number loses digits.
fn verbatim(cx: &Context, body: &impl Serialize) -> Result<ApiResponse, ApiError> {
    let text = serde_json::to_string(body).map_err(|error| cx.unavailable(&error))?;
    Ok(ApiResponse::json_text(text))
}

fn unsupported() -> ApiResponse {
    error(
        StatusCode::NOT_IMPLEMENTED,
        "Trapeze lets an action invoke and list actions and get an activation or its result, and no more",
    )
}

fn error(status: StatusCode, text: &str) -> ApiResponse {
    ApiResponse::json(&json!({ "error": text })).with(status)
}
