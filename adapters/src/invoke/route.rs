//! `POST /v1/invoke/NAME`.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};
use serde_json::json;

use super::outgoing::{self, Done, Order};
use super::{Ending, Outcome};
use crate::shim::{Fault, Reply, Session, decoded};

pub(crate) const PREFIX: &str = "/v1/invoke/";
/// Enough for a burst to pass. Past it, the code is better off knowing.
const PERSISTENCE: Duration = Duration::from_secs(4);

pub(crate) async fn answer(
    session: &Arc<Session>,
    request: Request<Incoming>,
) -> Result<Reply, Fault> {
    if request.method() != Method::POST {
        return Err(Fault::Method("POST"));
    }
    let order = read_order(session, request.uri())?;
    let action = order.action.clone();
    Ok(match outgoing::call(session, order, request).await? {
        Done::Started(id) => Reply::json(&json!({ "activationId": id })).with(StatusCode::ACCEPTED),
        Done::Ended(Outcome {
            ending: Some(Ending::Succeeded),
            result,
            ..
        }) => Reply::json_text(Box::<str>::from(result).into()),
        Done::Ended(failed) => failure(&action, &failed),
    })
}

fn read_order(session: &Session, uri: &hyper::Uri) -> Result<Order, Fault> {
    let name = uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let (mut is_blocking, mut label) = (None, None);
    for (option, value) in url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        match &*option {
            "blocking" => {
                let invalid = |_| Fault::Invalid("blocking must be true or false".into());
                is_blocking = Some(value.parse().map_err(invalid)?);
            }
            "label" => label = Some(session.label_named(&value)?),
            other => {
                return Err(Fault::Invalid(format!(
                    "there is no option {other:?}; there are blocking and label"
                )));
            }
        }
    }
    Ok(Order {
        action: decoded(name),
        is_blocking: is_blocking.unwrap_or(label.is_none()),
        label,
        persistence: PERSISTENCE.min(session.patience()),
    })
}

fn failure(action: &str, outcome: &Outcome) -> Reply {
    let body = json!({
        "error": format!("{action} failed: {}", outcome.error_text()),
        "code": "failed",
        "cause": outcome.error(),
    });
    Reply::json(&body).with(StatusCode::BAD_GATEWAY)
}
