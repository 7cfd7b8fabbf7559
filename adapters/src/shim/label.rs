//! `/v1/label`: reading and raising the activation's label.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Request, StatusCode};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_policy::{Label, Logins};

use super::session::Stop;
use super::{Fault, Raised, Reply, Session, read_body};

/// Room for the label beside the largest answer.
const ENVELOPE_BYTES: usize = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raise<'a> {
    label: String,
    #[serde(borrow)]
    answer: Option<&'a RawValue>,
}

pub fn current(session: &Session) -> Result<Reply, Fault> {
    Ok(Reply::json(
        &json!({ "label": session.own_label()?.to_string() }),
    ))
}

pub async fn raise(session: &Arc<Session>, request: Request<Incoming>) -> Result<Reply, Fault> {
    let limit = session.max_answer_bytes();
    let body = read_body(request, limit.saturating_add(ENVELOPE_BYTES)).await?;
    let raise: Raise<'_> = serde_json::from_slice(&body).map_err(|error| {
        Fault::Invalid(format!("expected {{\"label\": …, \"answer\": …}}: {error}"))
    })?;
    let answer = raise.answer.map_or(Raised::DEFAULT_ANSWER, RawValue::get);
    if !answer.starts_with(['{', '[']) {
        return Err(Fault::Invalid(
            "the answer must be an object or an array".into(),
        ));
    }
    if answer.len() > limit {
        return Err(Fault::TooLarge(format!(
            "the answer is larger than {limit} bytes"
        )));
    }
    match session
        .raise(session.label_named(&raise.label)?, answer)
        .await
    {
        Ok(()) => current(session),
        Err(Stop::Fault(fault)) => Err(fault),
        Err(Stop::Unguarded(why)) => {
            Ok(Reply::json(&json!({ "error": why, "code": "denied" })).with(StatusCode::FORBIDDEN))
        }
    }
}

impl Session {
    /// A label that the code has asked for.
    pub(crate) fn label_named(&self, text: &str) -> Result<Label, Fault> {
        self.policy().label(text).map_err(|error| {
            Fault::Invalid(match self.policy().logins() {
                Logins::None => "there is no policy, so the only label is \"public\"".into(),
                _ => error.to_string(),
            })
        })
    }
}
