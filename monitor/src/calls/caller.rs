//! Calls an application's actions through OpenWhisk, in envelopes.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use trapeze_common::random::random_id;
use trapeze_policy::SecurityContext;

use super::claims;
use super::message::{self, Call, CallReply, Claim, FIELD, MAX_PAYLOAD_BYTES, Waiting};
use super::no_answer::NoAnswer;
use super::outcome::{CallError, Outcome, unavailable};
use crate::causes::Causes;
use crate::clients::openwhisk::{Method, OpenWhiskClient, OpenWhiskError};
use crate::deployment::Deployment;
use crate::keys::envelope::Destination;

#[derive(Debug, Clone)]
pub(crate) struct Caller {
    pub deployment: Arc<Deployment>,
    pub openwhisk: OpenWhiskClient,
    /// The calls that it makes have these causes.
    pub causes: Causes,
}

/// An `Answer` is what the envelope in an activation's record says.
pub(super) struct Answer {
    pub outcome: Outcome,
    /// This says that the call did not run, and may be made again.
    pub is_retryable: bool,
}

impl Caller {
    pub(crate) fn because_of(&self, causes: &Causes) -> Self {
        Self {
            causes: causes.clone(),
            ..self.clone()
        }
    }

    /// Starts an action without waiting for it, and returns the activation's id.
    pub async fn start(
        &self,
        action: &str,
        from: &SecurityContext,
        payload: &RawValue,
    ) -> Result<String, CallError> {
        let call = self.new_call(from, payload, Waiting::Nobody)?;
        let reply = self.post(action, &call, false).await?;
        activation_id(&reply.map_err(unavailable)?)
            .ok_or_else(|| unavailable("OpenWhisk gave no id"))
    }

    /// Looks up an activation's outcome. Returns `None` until there is a record with an envelope in it, as
    /// any other has no known label.
    pub async fn look_up(&self, activation: &str) -> Result<Option<Outcome>, OpenWhiskError> {
        let record = self.record(activation).await?;
        Ok(record
            .and_then(|record| self.open(&record, None).ok())
            .map(|it| it.outcome))
    }

    pub(super) fn new_call(
        &self,
        from: &SecurityContext,
        payload: &RawValue,
        waiting: Waiting,
    ) -> Result<Call, CallError> {
        if !payload.get().starts_with(['{', '[']) {
            return Err(CallError::NotAnArgument);
        }
        if payload.get().len() > MAX_PAYLOAD_BYTES {
            return Err(CallError::TooLarge);
        }
        Ok(Call {
            id: random_id().map_err(unavailable)?,
            from: from.into(),
            payload: Some(payload.to_owned()),
            claim: (waiting != Waiting::Nobody).then_some(Claim::Take),
            is_web_request: false,
            causes: self.causes.clone(),
            waiting,
            later_steps: Vec::new(),
            fixed_answer: None,
        })
    }

    /// Seals a call and posts it to OpenWhisk. The inner error is for an action that may have run.
    pub(super) async fn post(
        &self,
        action: &str,
        call: &Call,
        is_blocking: bool,
    ) -> Result<Result<Value, NoAnswer>, CallError> {
        let Deployment {
            application, keys, ..
        } = &*self.deployment;
        if !application.actions.contains(action) {
            return Err(CallError::NoAction(action.chars().take(256).collect()));
        }
        let destination = Destination::Action(&application.name, action);
        let lifetime = call
            .claim
            .map_or(message::CALL_LIFETIME, |_| claims::LIFETIME);
        let sealed = keys.seal(destination, lifetime, call);
        let body = json!({ FIELD: sealed.map_err(unavailable)? }).to_string();
        let query = [("blocking", if is_blocking { "true" } else { "false" })];
        let path = ["actions", action];
        let (status, body) = match self
            .openwhisk
            .request(Method::POST, &path, &query, Some(body))
            .await
        {
            Ok(reply) => reply,
            Err(OpenWhiskError::Unanswered(..)) => {
                return Ok(Err(NoAnswer::Silence));
            }
            Err(error) => return Err(unavailable(error)),
        };
        let reply = read_record(&body).unwrap_or_default();
        match status.as_u16() {
            _ if activation_id(&reply).is_some() => Ok(Ok(reply)),
            429 => Err(CallError::Throttled),
            404 => Err(unavailable(format!(
                "the action {action:?} is not deployed"
            ))),
            // A gateway may say so after OpenWhisk has queued the call.
            408 | 503 if is_blocking => Ok(Err(NoAnswer::Status(status))),
            400..=499 | 503 => Err(unavailable(format!(
                "OpenWhisk answered {status} to a call of {action:?}"
            ))),
            _ => Ok(Err(NoAnswer::Status(status))),
        }
    }

    pub(super) async fn record(&self, activation: &str) -> Result<Option<Value>, OpenWhiskError> {
        let path = ["activations", activation];
        let (status, body) = self
            .openwhisk
            .request(Method::GET, &path, &[], None)
            .await?;
        match status.as_u16() {
            200 => Ok(read_record(&body)),
            404 => Ok(None),
            _ => Err(OpenWhiskError::Unanswered(
                self.openwhisk.host().to_string(),
                status.to_string(),
            )),
        }
    }

    /// Opens the envelope in an activation's record.
    pub(super) fn open(&self, record: &Value, call: Option<&str>) -> Result<Answer, NoAnswer> {
        let result = &record["response"]["result"];
        let sealed = result[FIELD].as_str().or(result["error"][FIELD].as_str());
        // Whatever wrote such an error saw only ciphertext.
        let sealed = sealed.ok_or_else(|| NoAnswer::of_error(result["error"].as_str()))?;
        let Deployment {
            application,
            keys,
            policy,
            ..
        } = &*self.deployment;
        let reply: CallReply = keys
            .open(Destination::Caller(&application.name), sealed)
            .map_err(NoAnswer::Envelope)?;
        if call.is_some_and(|call| call != reply.call) {
            return Err(NoAnswer::OtherCall);
        }
        let context = policy.resolve_context(&reply.from);
        let outcome = Outcome {
            activation: activation_id(record),
            context: context.or(Err(NoAnswer::OtherPolicy))?,
            call: reply.call,
            ending: Some(reply.ending),
            is_the_platforms_fault: false,
            result: reply.result,
        };
        Ok(Answer {
            outcome,
            is_retryable: reply.is_retryable,
        })
    }
}

/// Reads only what a caller needs, as the rest of a record may hold any action's plain result and log.
fn read_record(body: &[u8]) -> Option<Value> {
    #[derive(serde::Deserialize)]
    struct Record<'a> {
        #[serde(rename = "activationId")]
        id: Option<String>,
        #[serde(borrow)]
        response: Option<Response<'a>>,
    }
    #[derive(serde::Deserialize)]
    struct Response<'a> {
        status: Option<String>,
        #[serde(borrow)]
        result: Option<&'a RawValue>,
    }
    let Record { id, response } = serde_json::from_slice(body).ok()?;
    let mut record = json!({ "activationId": id });
    if let Some(Response { status, result }) = response {
        record["response"]["status"] = status.into();
        for name in [FIELD, "error"] {
            let found = trapeze_common::json::field(result.map_or("", RawValue::get), name);
            record["response"]["result"][name] = found.unwrap_or_default();
        }
    }
    Some(record)
}

pub(super) fn activation_id(reply: &Value) -> Option<String> {
    reply["activationId"].as_str().map(Into::into)
}
