//! Puts a result in the form in which it travels: plain to a user, and otherwise in an envelope with its
//! label, to the caller or to the next step of a sequence.

use std::collections::HashMap;

use bytes::Bytes;
use indexmap::IndexMap;
use serde::Serialize;
use serde::de::IgnoredAny;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use trapeze_policy::SecurityContext;

use super::Activation;
use super::error::{ReleaseError, RunError};
use crate::calls::message::{self, Call, CallReply, Claim, Ending, FIELD, MAX_PAYLOAD_BYTES};
use crate::keys::envelope::Destination;

/// Says whether a result is an object with an `error` key, which is how an action reports a failure.
pub fn has_error(result: &str) -> bool {
    // Keys are read as bytes, because JavaScript's need not be valid Unicode.
    let keys = serde_json::from_str::<HashMap<Bytes, IgnoredAny>>(result);
    keys.is_ok_and(|keys| keys.contains_key(&b"error"[..]))
}

/// Makes the response for an outcome that the observer, if there is one, may read.
pub(super) fn respond<E: RunError>(
    activation: &Activation<'_>,
    outcome: Result<String, E>,
    security: &SecurityContext,
) -> Result<String, E> {
    let route = &activation.route;
    let is_for_user = route.is_for_user();
    // After an earlier step, some code has run.
    let is_retryable =
        route.claim == Some(Claim::Take) && outcome.as_ref().is_err_and(E::is_retryable);
    let (ending, result) = match outcome {
        Err(error) if is_for_user => return Err(error),
        Ok(result) if is_for_user && route.later_steps.is_empty() => {
            return Ok(result);
        }
        Ok(result) if !has_error(&result) => (Ending::Succeeded, result),
        Ok(result) if is_for_user => return Ok(result),
        Ok(result) => (Ending::Failed, only_the_error(result)),
        Err(error) if error.is_timeout() => (Ending::TimedOut, as_result(&error)),
        Err(error) => (Ending::Failed, as_result(&error)),
    };
    match fitting(result, 0) {
        Err(error) => respond(activation, Err(E::from(error)), security),
        Ok(result) if ending == Ending::Succeeded && !route.later_steps.is_empty() => {
            pass_on(activation, security, Some(result), None)
        }
        Ok(result) => {
            let reply = CallReply {
                call: route.call.clone(),
                from: security.into(),
                result,
                ending,
                is_retryable,
            };
            seal(activation, None, &reply, ending == Ending::Succeeded)
        }
    }
}

/// Makes the response by which the observer gets `fixed`. Nothing that the observer can see depends on
/// `outcome` or `security`.
pub(super) fn respond_after_raise<E: RunError>(
    activation: &Activation<'_>,
    fixed: Result<String, E>,
    outcome: Result<String, E>,
    security: &SecurityContext,
) -> Result<String, E> {
    let route = &activation.route;
    let observer =
        SecurityContext::anonymous(route.observer.as_ref().unwrap_or(&security.label).clone());
    let fixed = match fixed {
        Ok(fixed) if !route.later_steps.is_empty() => fitting(fixed, 0),
        last => return respond(activation, last, &observer),
    };
    match fixed {
        Err(error) => respond(activation, Err(E::from(error)), &observer),
        Ok(fixed) => {
            let result = outcome.ok().filter(|result| !has_error(result));
            let payload = result.and_then(|it| fitting(it, fixed.get().len()).ok());
            pass_on(activation, security, payload, Some(fixed))
        }
    }
}

/// Seals a call to the next step of the sequence.
fn pass_on<E: RunError>(
    activation: &Activation<'_>,
    from: &SecurityContext,
    payload: Option<Box<RawValue>>,
    fixed_answer: Option<Box<RawValue>>,
) -> Result<String, E> {
    let route = &activation.route;
    let Some((next, later_steps)) = route.later_steps.split_first() else {
        return Err(ReleaseError::NoFurtherStep.into());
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
fn seal<E: RunError>(
    activation: &Activation<'_>,
    next: Option<&str>,
    content: &impl Serialize,
    is_success: bool,
) -> Result<String, E> {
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
                    message::CALL_LIFETIME,
                ),
                None => (Destination::Caller(application), message::REPLY_LIFETIME),
            };
            deployment.keys.seal(destination, lifetime, content).ok()
        });
    match sealed {
        Some(sealed) if is_success => Ok(json!({ FIELD: sealed }).to_string()),
        Some(sealed) => Ok(json!({ "error": { FIELD: sealed } }).to_string()),
        None => Err(ReleaseError::NotSealed.into()),
    }
}

fn as_result(error: &impl RunError) -> String {
    json!({ "error": error.to_string() }).to_string()
}

/// Gives `json` back, if an envelope has room for it beside `taken` bytes.
fn fitting(json: String, taken: usize) -> Result<Box<RawValue>, ReleaseError> {
    if json.len() + taken > MAX_PAYLOAD_BYTES {
        return Err(ReleaseError::TooLargeToSeal);
    }
    RawValue::from_string(json).or(Err(ReleaseError::NotJson))
}

/// Drops a failed result's other keys, as the platform does for a result that is not sealed.
fn only_the_error(result: String) -> String {
    let reduced = serde_json::from_str(&result).and_then(|mut all: IndexMap<String, &RawValue>| {
        all.retain(|name, _| name == "error");
        to_raw_value(&all)
    });
    reduced.map_or(result, |reduced| reduced.get().into())
}
