//! The part of OpenWhisk's REST API that an action may use, for the unmodified `openwhisk` client.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::outgoing::{self, Done, Order};
use super::{Ending, Outcome};
use crate::shim::{Fault, Reply, Session, decoded};

pub(crate) const PREFIX: &str = "/api/v1/";

/// It has no times or logs: those are not labelled.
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

pub(crate) async fn answer(
    session: &Arc<Session>,
    request: Request<Incoming>,
) -> Result<Reply, Fault> {
    let uri = request.uri().clone();
    let path = uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let path: Vec<&str> = path.trim_end_matches('/').split('/').collect();
    let ["namespaces", namespace, ref rest @ ..] = path[..] else {
        return Ok(unsupported());
    };
    let own_namespace = &session.origin().namespace;
    if namespace != "_" && decoded(namespace) != *own_namespace {
        let refusal = "an action may use only its own namespace";
        return Ok(error(StatusCode::FORBIDDEN, refusal));
    }
    match (request.method(), rest) {
        (&Method::POST, ["actions", name @ ..]) => {
            invoke(session, decoded(&name.join("/")), request).await
        }
        (&Method::GET, ["actions"]) => {
            let names = session.deployment()?.application.actions.iter();
            let entries = names.map(|name| json!({ "name": name, "namespace": own_namespace }));
            Ok(Reply::json(&entries.collect::<Vec<_>>()))
        }
        (&Method::GET, ["activations", id]) => activation(session, id, false).await,
        (&Method::GET, ["activations", id, "result"]) => activation(session, id, true).await,
        _ => Ok(unsupported()),
    }
}

async fn invoke(
    session: &Arc<Session>,
    action: String,
    request: Request<Incoming>,
) -> Result<Reply, Fault> {
    let query = request.uri().query().unwrap_or_default().to_owned();
    let is_set = |option| {
        let mut options = url::form_urlencoded::parse(query.as_bytes());
        options.any(|(name, value)| name == option && value == "true")
    };
    let order = Order {
        action: action.clone(),
        is_blocking: is_set("blocking"),
        label: None,
        persistence: Duration::ZERO,
    };
    let outcome = match outgoing::call(session, order, request).await? {
        Done::Ended(outcome) => outcome,
        Done::Started(id) => {
            return Ok(Reply::json(&json!({ "activationId": id })).with(StatusCode::ACCEPTED));
        }
    };
    let record = Record::of(session, Some(&action), &outcome);
    let reply = if is_set("result") {
        verbatim(session, &record.response.result)?
    } else {
        verbatim(session, &record)?
    };
    Ok(reply.with(if record.response.success {
        StatusCode::OK
    } else {
        StatusCode::BAD_GATEWAY
    }))
}

async fn activation(session: &Session, id: &str, is_result: bool) -> Result<Reply, Fault> {
    if id.len() != 32 || !id.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        let rule = "an activation's id is 32 hexadecimal digits";
        return Err(Fault::Invalid(rule.into()));
    }
    let Some(outcome) = outgoing::look_up(session, id).await? else {
        let absent = "The requested resource does not exist.";
        return Ok(error(StatusCode::NOT_FOUND, absent));
    };
    let record = Record::of(session, None, &outcome);
    if is_result {
        verbatim(session, &record.response)
    } else {
        verbatim(session, &record)
    }
}

impl<'a> Record<'a> {
    fn of(session: &'a Session, name: Option<&'a str>, outcome: &'a Outcome) -> Self {
        Self {
            activation_id: outcome.activation.as_deref(),
            namespace: &session.origin().namespace,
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

/// Not by way of `Value`, so that no number loses digits.
fn verbatim(session: &Session, body: &impl Serialize) -> Result<Reply, Fault> {
    let text = serde_json::to_string(body).map_err(|error| session.unavailable(&error))?;
    Ok(Reply::json_text(text))
}

fn unsupported() -> Reply {
    error(
        StatusCode::NOT_IMPLEMENTED,
        "Trapeze lets an action invoke and list actions and get an activation or its result, and no more",
    )
}

fn error(status: StatusCode, text: &str) -> Reply {
    Reply::json(&json!({ "error": text })).with(status)
}
