//! Calls an application's actions through OpenWhisk, in envelopes.

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};
use trapeze_policy::Standing;

use super::letter::{self, Call, Ending, FIELD, MAX_PAYLOAD_BYTES, Waiting};
use super::{Deployment, raises};
use crate::envelope::Destination;
use crate::random::random_id;
use crate::whisk::{Method, Whisk, WhiskError};

const FIRST_POLL: Duration = Duration::from_millis(100);
const SLOWEST_POLL: Duration = Duration::from_secs(2);
/// An activation that has no record by then is taken to be lost.
const LONGEST_ACTIVATION: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone)]
pub struct Caller {
    pub deployment: Arc<Deployment>,
    pub whisk: Whisk,
}

/// The action did not run.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("the application has no action {0:?}")]
    NoAction(String),
    #[error("the parameters must be a JSON object or array")]
    NotAnArgument,
    #[error("the parameters are larger than {MAX_PAYLOAD_BYTES} bytes")]
    TooLarge,
    #[error("OpenWhisk has too many activations just now")]
    Throttled,
    /// For the operator.
    #[error("{0}")]
    Unavailable(String),
}

/// How a call ended. All of it is at `standing`'s label.
#[derive(Debug)]
pub struct Outcome {
    pub activation: Option<String>,
    pub standing: Standing,
    /// `None` if no envelope came back, so that the action may or may not have run.
    pub ending: Option<Ending>,
    /// With an `error`, unless it succeeded.
    pub result: Box<RawValue>,
}

impl Outcome {
    pub(crate) fn error(&self) -> Value {
        let error = crate::json::field(self.result.get(), "error");
        error.unwrap_or_else(|why| format!("its error cannot be read: {why}").into())
    }

    /// The start of its `error`, for people.
    pub(crate) fn error_text(&self) -> String {
        let cause = self.error();
        let text = cause.as_str().or(cause["message"].as_str());
        format!(
            "{:.1000}",
            text.map_or_else(|| cause.to_string(), Into::into)
        )
    }
}

impl CallError {
    /// Whether the same call may work later.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Throttled | Self::Unavailable(_))
    }
}

impl Caller {
    /// Waits at `from`'s label, so a raise gives the answer fixed at it, at the fixed time (G10).
    pub async fn call(
        &self,
        action: &str,
        from: &Standing,
        payload: &RawValue,
    ) -> Result<Outcome, CallError> {
        let waiting = Waiting::Caller(from.label.to_string());
        self.wait_for(action, from, &new_call(from, payload, waiting)?)
            .await
    }

    /// For a workflow. The outcome is the real one, at the label that the action reached, which is lower
    /// than `from`'s only if a declassifier succeeded. The proxy stops the action at `until`, in
    /// milliseconds since 1970, and records its raises under `id`.
    pub async fn follow(
        &self,
        (action, id): (&str, &str),
        from: &Standing,
        payload: &RawValue,
        until: Option<u64>,
    ) -> Result<Outcome, CallError> {
        let call = Call {
            id: id.into(),
            ..new_call(from, payload, Waiting::Workflow { until })?
        };
        let mut outcome = self.wait_for(action, from, &call).await?;
        if outcome.ending.is_none() {
            outcome.standing.label = raises::reached(&self.deployment, &call.id, &from.label).await;
        }
        Ok(outcome)
    }

    /// Does not wait. It returns the activation's id.
    pub async fn start(
        &self,
        action: &str,
        from: &Standing,
        payload: &RawValue,
    ) -> Result<String, CallError> {
        let call = new_call(from, payload, Waiting::Nobody)?;
        let reply = self.post(action, &call, false).await?;
        reply
            .and_then(|reply| activation_id(&reply).ok_or_else(|| "OpenWhisk gave no id".into()))
            .map_err(CallError::Unavailable)
    }

    /// `None` until there is a record with an envelope in it. Any other has no known label.
    pub async fn look_up(&self, activation: &str) -> Result<Option<Outcome>, WhiskError> {
        let record = self.record(activation).await?;
        Ok(record.and_then(|record| self.open(&record, None).ok()))
    }

    async fn wait_for(
        &self,
        action: &str,
        from: &Standing,
        call: &Call,
    ) -> Result<Outcome, CallError> {
        let reply = self.post(action, call, true).await?;
        let activation = reply.as_ref().ok().and_then(activation_id);
        let record = match (reply, &activation) {
            (Ok(reply), Some(id)) if reply.get("response").is_none() => self.poll(id).await,
            (reply, _) => reply,
        };
        let opened = record.and_then(|record| self.open(&record, Some(&call.id)));
        opened.or_else(|why| {
            let result = serde_json::value::to_raw_value(&json!({ "error": why }));
            Ok(Outcome {
                activation,
                standing: from.clone(),
                ending: None,
                result: result.map_err(unavailable)?,
            })
        })
    }

    /// The inner error is for an action that may have run.
    async fn post(
        &self,
        action: &str,
        call: &Call,
        is_blocking: bool,
    ) -> Result<Result<Value, String>, CallError> {
        let Deployment {
            application, keys, ..
        } = &*self.deployment;
        if !application.actions.contains(action) {
            return Err(CallError::NoAction(action.chars().take(256).collect()));
        }
        let destination = Destination::Action(&application.name, action);
        let sealed = keys.seal(destination, letter::CALL_LIFETIME, call);
        let body = json!({ FIELD: sealed.map_err(unavailable)? }).to_string();
        let query = [("blocking", if is_blocking { "true" } else { "false" })];
        let path = ["actions", action];
        let (status, body) = match self
            .whisk
            .request(Method::POST, &path, &query, Some(body))
            .await
        {
            Ok(reply) => reply,
            Err(WhiskError::Unanswered(..)) => return Ok(Err("OpenWhisk did not answer".into())),
            Err(error) => return Err(unavailable(error)),
        };
        let reply = read_record(&body).unwrap_or_default();
        match status.as_u16() {
            _ if activation_id(&reply).is_some() => Ok(Ok(reply)),
            429 => Err(CallError::Throttled),
            404 => Err(unavailable(format_args!(
                "the action {action:?} is not deployed"
            ))),
            400..=499 | 503 => Err(unavailable(format_args!(
                "OpenWhisk answered {status} to a call of {action:?}"
            ))),
            _ => Ok(Err(format!("OpenWhisk answered {status}"))),
        }
    }

    async fn poll(&self, activation: &str) -> Result<Value, String> {
        let (give_up, mut pause) = (Instant::now() + LONGEST_ACTIVATION, FIRST_POLL);
        while Instant::now() < give_up {
            sleep(pause).await;
            if let Ok(Some(record)) = self.record(activation).await {
                return Ok(record);
            }
            pause = SLOWEST_POLL.min(pause * 2);
        }
        Err("OpenWhisk has no record of the activation".into())
    }

    async fn record(&self, activation: &str) -> Result<Option<Value>, WhiskError> {
        let path = ["activations", activation];
        let (status, body) = self.whisk.request(Method::GET, &path, &[], None).await?;
        match status.as_u16() {
            200 => Ok(read_record(&body)),
            404 => Ok(None),
            _ => Err(WhiskError::Unanswered(
                self.whisk.host().to_string(),
                status.to_string(),
            )),
        }
    }

    fn open(&self, record: &Value, call: Option<&str>) -> Result<Outcome, String> {
        let result = &record["response"]["result"];
        let sealed = result[FIELD].as_str().or(result["error"][FIELD].as_str());
        // Whatever wrote such an error saw only ciphertext.
        let sealed = sealed.ok_or_else(|| {
            let unsealed = "the action did not answer with an envelope; deploy it on Trapeze";
            result["error"].as_str().unwrap_or(unsealed).to_owned()
        })?;
        let Deployment {
            application,
            keys,
            policy,
            ..
        } = &*self.deployment;
        let reply: letter::Reply = keys
            .open(Destination::Caller(&application.name), sealed)
            .map_err(|why| format!("the action's answer is refused: {why}"))?;
        if call.is_some_and(|call| call != reply.call) {
            return Err("the action's answer is to another call".into());
        }
        let standing = reply.from.read(policy);
        Ok(Outcome {
            activation: activation_id(record),
            standing: standing.or(Err("the action has another policy; deploy again"))?,
            ending: Some(reply.ending),
            result: reply.result,
        })
    }
}

fn new_call(from: &Standing, payload: &RawValue, waiting: Waiting) -> Result<Call, CallError> {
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
        waiting,
        later_steps: Vec::new(),
        fixed_answer: None,
    })
}

/// Only what a caller needs: the rest of a record may hold any action's plain result and log.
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
        #[serde(borrow)]
        result: Option<&'a RawValue>,
    }
    let Record { id, response } = serde_json::from_slice(body).ok()?;
    let mut record = json!({ "activationId": id });
    if let Some(Response { result }) = response {
        for name in [FIELD, "error"] {
            let found = crate::json::field(result.map_or("", RawValue::get), name);
            record["response"]["result"][name] = found.unwrap_or_default();
        }
    }
    Some(record)
}

fn activation_id(reply: &Value) -> Option<String> {
    reply["activationId"].as_str().map(Into::into)
}

fn unavailable(cause: impl std::fmt::Display) -> CallError {
    CallError::Unavailable(cause.to_string())
}
