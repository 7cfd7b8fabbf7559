//! Decides what an activation's caller is told, and when.
//!
//! A result goes only to a caller who may read it. After a raise, the caller gets an answer that was
//! fixed beforehand, at a time that was fixed too (G10). Between actions a result travels in an
//! envelope, with its label.

use std::time::Duration;

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use tokio::time::{Instant, sleep_until};
use trapeze_adapters::envelope::Destination;
use trapeze_adapters::invoke::Ending;
use trapeze_adapters::invoke::letter::{self, Call, Claim, FIELD, MAX_PAYLOAD_BYTES, Waiting};
use trapeze_adapters::shim::Raised;
use trapeze_policy::{Label, Logins, Policy, Standing};

use super::response::{Responder, Response, has_error};
use super::route::Route;
use super::{Activation, Pipeline, credentials};
use crate::error::ActivationError;
use crate::size::Size;

/// Raised code is killed this long before its caller is answered, or a quarter of the wait if less.
/// That is the time in which its log and its last events are written.
const KILL_AHEAD: Duration = Duration::from_millis(100);

/// An `Outcome` is the code's result as JSON text, or the reason why there is none.
pub(super) type Outcome = Result<String, ActivationError>;

/// A `Served` is what came of serving a process, before anything is decided about it.
pub(super) struct Served {
    pub outcome: Outcome,
    /// This has the highest label whose data the code may have seen.
    pub security: Standing,
    /// This is the first raise, if the session had one.
    pub raised: Option<Raised>,
    /// A process was ready for the request at this time.
    pub ready_at: Instant,
}

/// A `Verdict` is an activation's outcome, with its label and with who may learn of it.
pub(super) struct Verdict {
    pub outcome: Outcome,
    pub security: Standing,
    /// This says whether the log's readers may be told how the activation ended.
    pub may_log: bool,
    /// If the observer may not read the outcome, this is the raise whose answer it gets instead.
    raised: Option<Raised>,
}

/// A `Schedule` holds the times that a raise has fixed.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub kill_at: Instant,
    pub answer_at: Instant,
}

impl Schedule {
    pub fn after(raised: &Raised, activation: &Activation<'_>) -> Self {
        let wait = activation.action.raise_wait;
        let answer_at = activation.deadline.min(raised.at + wait);
        let kill_at = answer_at - KILL_AHEAD.min(wait / 4);
        Self { kill_at, answer_at }
    }
}

impl Verdict {
    /// Gives the fixed times, or `None` if the answer leaves as soon as the activation is settled.
    pub fn schedule(&self, activation: &Activation<'_>) -> Option<Schedule> {
        let raised = self.raised.as_ref()?;
        Some(Schedule::after(raised, activation))
    }
}

/// Treats work at a label that the observer may not read as if it had raised when it `began` (G10).
pub(super) fn implied_raise(
    policy: &Policy,
    route: &Route,
    label: &Label,
    began: Instant,
) -> Option<Raised> {
    let observer = route.observer.as_ref()?;
    let fixed = route.fixed_answer.as_deref().map(RawValue::get);
    policy.send(label, observer).err().map(|_| Raised {
        at: began,
        answer: fixed.unwrap_or(Raised::DEFAULT_ANSWER).into(),
        from: observer.clone(),
    })
}

/// Labels the outcome, and decides whether the observer and the log's readers may learn it.
pub(super) fn judge(policy: &Policy, activation: &Activation<'_>, served: Served) -> Verdict {
    let Activation {
        action,
        caller,
        route,
        ..
    } = activation;
    let outcome = served
        .outcome
        .and_then(|result| without_logins(result, policy));
    let mut security = served.security;
    if action.trusted_digest.is_some() && !outcome.as_deref().is_ok_and(|it| !has_error(it)) {
        // A declassifier vouches for its result, and not for what its errors quote.
        security = caller.at(policy.join(&caller.label, &security.label));
    }
    let raised = served.raised.filter(|_| route.is_observed());
    Verdict {
        outcome,
        may_log: policy.log(&security.label).is_ok(),
        raised: raised.or_else(|| implied_raise(policy, route, &security.label, served.ready_at)),
        security,
    }
}

/// Gives the work of sending the response, which after a raise waits for its fixed time. That work does
/// not borrow `pipeline`, so the activation can be settled meanwhile.
pub(super) fn release<'a>(
    pipeline: &Pipeline,
    activation: &'a Activation<'a>,
    verdict: Verdict,
    responder: Responder<Response>,
) -> impl Future<Output = ()> + use<'a> {
    let policy = pipeline.config.settings.policy.clone();
    let metrics = pipeline.bookkeeper.metrics.clone();
    async move {
        let Verdict {
            outcome,
            security,
            raised,
            ..
        } = verdict;
        let response = match raised {
            None => respond(activation, outcome, &security),
            Some(raised) => {
                let fixed = without_logins(raised.answer.to_string(), &policy);
                let response = respond_after_raise(activation, fixed, outcome, &security);
                sleep_until(Schedule::after(&raised, activation).answer_at).await;
                response
            }
        };
        responder
            .send_counted(response, &metrics, activation.began)
            .await;
    }
}

/// Removes the login headers from a result, so that it cannot choose the label of a later step (G5).
fn without_logins(mut result: String, policy: &Policy) -> Outcome {
    if policy.logins() != Logins::None {
        credentials::remove_from_result(&mut result).map_err(|_| ActivationError::Uncheckable)?;
    }
    Ok(result)
}

/// Makes the response for an outcome that the observer, if there is one, may read.
fn respond(activation: &Activation<'_>, outcome: Outcome, security: &Standing) -> Response {
    let route = &activation.route;
    let is_for_user = matches!(route.waiting, Waiting::User(_));
    // After an earlier step, some code has run.
    let is_retryable = route.claim == Some(Claim::Take)
        && outcome.as_ref().is_err_and(ActivationError::is_retryable);
    let (ending, result) = match outcome {
        Err(error) if is_for_user => return failed(route, error),
        Ok(result) if is_for_user && route.later_steps.is_empty() => {
            return Response::Result(result);
        }
        Ok(result) if !has_error(&result) => (Ending::Succeeded, result),
        Ok(result) if is_for_user => return Response::Result(result),
        Ok(result) => (Ending::Failed, only_the_error(result)),
        Err(error @ ActivationError::Time) => (Ending::TimedOut, as_result(&error)),
        Err(error) => (Ending::Failed, as_result(&error)),
    };
    match fitting(result, 0) {
        Err(error) => respond(activation, Err(error), security),
        Ok(result) if ending == Ending::Succeeded && !route.later_steps.is_empty() => {
            pass_on(activation, security, Some(result), None)
        }
        Ok(result) => {
            let reply = letter::Reply {
                call: route.call.clone(),
                from: security.into(),
                result,
                ending,
                is_passing: is_retryable,
            };
            seal(activation, None, &reply, ending == Ending::Succeeded)
        }
    }
}

/// Makes the response by which the observer gets `fixed`. Nothing that the observer can see depends on
/// `outcome` or `security`.
fn respond_after_raise(
    activation: &Activation<'_>,
    fixed: Outcome,
    outcome: Outcome,
    security: &Standing,
) -> Response {
    let route = &activation.route;
    let observer = Standing {
        label: route.observer.as_ref().unwrap_or(&security.label).clone(),
        user: Label::public(),
    };
    let fixed = match fixed {
        Ok(fixed) if !route.later_steps.is_empty() => fitting(fixed, 0),
        last => return respond(activation, last, &observer),
    };
    match fixed {
        Err(error) => respond(activation, Err(error), &observer),
        Ok(fixed) => {
            let result = outcome.ok().filter(|result| !has_error(result));
            let payload = result.and_then(|it| fitting(it, fixed.get().len()).ok());
            pass_on(activation, security, payload, Some(fixed))
        }
    }
}

/// Seals a call to the next step of the sequence.
fn pass_on(
    activation: &Activation<'_>,
    from: &Standing,
    payload: Option<Box<RawValue>>,
    fixed_answer: Option<Box<RawValue>>,
) -> Response {
    let route = &activation.route;
    let Some((next, later_steps)) = route.later_steps.split_first() else {
        return failed(route, ActivationError::NoFurtherStep);
    };
    let call = Call {
        id: route.call.clone(),
        from: from.into(),
        payload,
        waiting: route.waiting.clone(),
        later_steps: later_steps.into(),
        fixed_answer,
        is_web_request: route.is_web_request,
        claim: route.claim.and(Some(Claim::Renew)),
        causes: route.causes.clone(),
    };
    seal(activation, Some(next), &call, true)
}

/// Seals `content` for the `next` step, or else for the caller. A failure's envelope goes under `error`,
/// which makes the platform end a sequence.
fn seal(
    activation: &Activation<'_>,
    next: Option<&str>,
    content: &impl Serialize,
    is_success: bool,
) -> Response {
    let sealed = activation
        .action
        .membership
        .as_ref()
        .and_then(|membership| {
            let deployment = &membership.deployment;
            let application = &deployment.application.name;
            let (destination, lifetime) = match next {
                Some(step) => (
                    Destination::Action(application, step),
                    letter::CALL_LIFETIME,
                ),
                None => (Destination::Caller(application), letter::REPLY_LIFETIME),
            };
            deployment.keys.seal(destination, lifetime, content).ok()
        });
    match sealed {
        Some(sealed) if is_success => Response::Result(json!({ FIELD: sealed }).to_string()),
        Some(sealed) => Response::Result(json!({ "error": { FIELD: sealed } }).to_string()),
        None => failed(&activation.route, ActivationError::NotSealed),
    }
}

fn failed(route: &Route, error: ActivationError) -> Response {
    Response::Failed {
        error,
        is_web_request: route.is_web_request,
    }
}

fn as_result(error: &ActivationError) -> String {
    json!({ "error": error.to_string() }).to_string()
}

/// Gives `json` back, if an envelope has room for it beside `taken` bytes.
fn fitting(json: String, taken: usize) -> Result<Box<RawValue>, ActivationError> {
    if json.len() + taken > MAX_PAYLOAD_BYTES {
        return Err(ActivationError::TooLargeToSeal(Size(
            MAX_PAYLOAD_BYTES as u64,
        )));
    }
    RawValue::from_string(json).or(Err(ActivationError::Protocol))
}

/// Drops a failed result's other keys, as the platform does for a result that is not sealed.
fn only_the_error(result: String) -> String {
    let reduced = serde_json::from_str(&result).and_then(|mut all: IndexMap<String, &RawValue>| {
        all.retain(|name, _| name == "error");
        to_raw_value(&all)
    });
    reduced.map_or(result, |reduced| reduced.get().into())
}
