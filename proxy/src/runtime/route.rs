//! Where an activation's result goes: to a user, back to a caller in an envelope, or on to the next
//! step of a sequence.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use tokio::time::Instant;
use trapeze_adapters::clock::since_1970;
use trapeze_adapters::envelope::Destination;
use trapeze_adapters::invoke::letter::{
    self, Call, Claim, FIELD, MAX_PAYLOAD_BYTES, Reply, Waiting,
};
use trapeze_adapters::invoke::{Causes, Deployment, Ending};
use trapeze_adapters::shim::Raised;
use trapeze_policy::{Label, LabelError, Policy, Standing};

use super::action::Place;
use super::failure::Failure;
use crate::contract::has_error;
use crate::{Answer, Size};

pub(super) type Outcome = Result<String, Failure>;

pub(super) struct Route {
    /// `None` outside an application, where the result can only go to a user.
    deployment: Option<Arc<Deployment>>,
    call: String,
    waiting: Waiting,
    /// The label of whoever sees when and how this ends, unless they follow it wherever it goes.
    watcher: Option<Label>,
    later_steps: Vec<String>,
    /// Fixed by an earlier step.
    fixed_answer: Option<Box<RawValue>>,
    is_web_request: bool,
    claim: Option<Claim>,
    /// Of this activation, and once it has [begun](Self::begin), of the next step.
    causes: Causes,
}

impl Route {
    pub fn to_user(label: Label, place: Option<&Place>, is_web_request: bool) -> Self {
        Self {
            deployment: place.map(|place| place.deployment.clone()),
            call: String::new(),
            waiting: Waiting::User(label.to_string()),
            watcher: Some(label),
            later_steps: place.map_or_else(Vec::new, |place| place.later_steps.clone()),
            fixed_answer: None,
            is_web_request,
            claim: None,
            causes: Causes::NONE,
        }
    }

    pub fn of_call(call: Call, place: &Place) -> Result<Self, LabelError> {
        let watcher = match &call.waiting {
            Waiting::Nobody | Waiting::Workflow { .. } => None,
            Waiting::Caller(label) | Waiting::User(label) => {
                Some(place.deployment.policy.label(label)?)
            }
        };
        Ok(Self {
            deployment: Some(place.deployment.clone()),
            call: call.id,
            waiting: call.waiting,
            watcher,
            later_steps: [&place.later_steps[..], &call.later_steps].concat(),
            fixed_answer: call.fixed_answer,
            is_web_request: call.is_web_request,
            claim: call.claim,
            causes: call.causes,
        })
    }

    /// Gives the causes of this activation, which is then one of the next step's.
    pub fn begin(&mut self, action: &str, activation: &str) -> Causes {
        let next = match self.later_steps.is_empty() {
            true => Causes::NONE,
            false => self.causes.with(action, activation),
        };
        std::mem::replace(&mut self.causes, next)
    }

    pub fn is_watched(&self) -> bool {
        self.watcher.is_some()
    }

    /// With the call's id.
    pub fn claim(&self) -> Option<(Claim, &str)> {
        self.claim.map(|claim| (claim, &*self.call))
    }

    /// The call whose caller may hear that this activation found no container for a callee. A later step of
    /// a task cannot tell whether an earlier one has raised, so it reports nothing.
    pub fn call_to_report_on(&self) -> Option<&str> {
        let (claim, call) = self.claim()?;
        (claim == Claim::Take || self.is_watched()).then_some(call)
    }

    /// The call's id, if it is a workflow's.
    pub fn task(&self) -> Option<String> {
        matches!(self.waiting, Waiting::Workflow { .. }).then(|| self.call.clone())
    }

    /// The invoker's deadline, unless a workflow has an earlier one.
    pub fn deadline(&self, invokers: Instant) -> Instant {
        let Waiting::Workflow { until: Some(until) } = self.waiting else {
            return invokers;
        };
        let left = Duration::from_millis(until).saturating_sub(since_1970());
        let own = Instant::now().checked_add(left);
        own.map_or(invokers, |own| own.min(invokers))
    }

    /// Work at a label that the watcher may not read is as if it had raised when it began (G10).
    pub fn as_if_raised(&self, policy: &Policy, label: &Label, began: Instant) -> Option<Raised> {
        let watcher = self.watcher.as_ref()?;
        let fixed = self.fixed_answer.as_deref().map(RawValue::get);
        policy.send(label, watcher).err().map(|_| Raised {
            at: began,
            answer: fixed.unwrap_or(Raised::DEFAULT_ANSWER).into(),
            from: watcher.clone(),
        })
    }

    /// For an outcome that the watcher, if there is one, may read.
    pub fn answer(&self, outcome: Outcome, standing: &Standing) -> Answer {
        let is_for_user = matches!(self.waiting, Waiting::User(_));
        let ending = match outcome {
            Err(Failure::Time) => Ending::TimedOut,
            _ => Ending::Failed,
        };
        // After an earlier step, some code has run.
        let is_passing =
            self.claim == Some(Claim::Take) && outcome.as_ref().is_err_and(Failure::is_passing);
        let plain = match outcome {
            Ok(result) => Answer::ok(result),
            Err(failure) if self.is_web_request => failure.web_answer(),
            Err(failure) => failure.answer(),
        };
        if is_for_user && (self.later_steps.is_empty() || !plain.is_success()) {
            return plain;
        }
        let (ending, result) = if plain.is_success() {
            (Ending::Succeeded, fitting(plain.body, 0))
        } else {
            (ending, fitting(only_the_error(plain.body), 0))
        };
        match result {
            Err(failure) => self.answer(Err(failure), standing),
            Ok(result) if ending == Ending::Succeeded && !self.later_steps.is_empty() => {
                self.pass_on(standing, Some(result), None)
            }
            Ok(result) => self.reply(standing, result, (ending, is_passing)),
        }
    }

    /// The watcher is to get `fixed`. Nothing that it can see depends on `outcome` or `standing`.
    pub fn answer_with(&self, fixed: Outcome, outcome: Outcome, standing: &Standing) -> Answer {
        let watcher = Standing {
            label: self.watcher.as_ref().unwrap_or(&standing.label).clone(),
            user: Label::public(),
        };
        let fixed = match fixed {
            Ok(fixed) if !self.later_steps.is_empty() => fitting(fixed, 0),
            last => return self.answer(last, &watcher),
        };
        match fixed {
            Err(failure) => self.answer(Err(failure), &watcher),
            Ok(fixed) => {
                let result = outcome.ok().filter(|result| !has_error(result));
                let payload = result.and_then(|it| fitting(it, fixed.get().len()).ok());
                self.pass_on(standing, payload, Some(fixed))
            }
        }
    }

    fn pass_on(
        &self,
        from: &Standing,
        payload: Option<Box<RawValue>>,
        fixed_answer: Option<Box<RawValue>>,
    ) -> Answer {
        let Some((next, later_steps)) = self.later_steps.split_first() else {
            return Answer::error(500, "The sequence has no further step.");
        };
        let call = Call {
            id: self.call.clone(),
            from: from.into(),
            payload,
            waiting: self.waiting.clone(),
            later_steps: later_steps.into(),
            fixed_answer,
            is_web_request: self.is_web_request,
            claim: self.claim.and(Some(Claim::Renew)),
            causes: self.causes.clone(),
        };
        self.seal(Some(next), &call, true)
    }

    fn reply(
        &self,
        from: &Standing,
        result: Box<RawValue>,
        (ending, is_passing): (Ending, bool),
    ) -> Answer {
        let reply = Reply {
            call: self.call.clone(),
            from: from.into(),
            result,
            ending,
            is_passing,
        };
        self.seal(None, &reply, ending == Ending::Succeeded)
    }

    /// For the `next` step, or else for the caller. An `error` makes OpenWhisk end a sequence.
    fn seal(&self, next: Option<&str>, content: &impl Serialize, is_success: bool) -> Answer {
        let sealed = self.deployment.as_ref().and_then(|deployment| {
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
            Some(sealed) if is_success => Answer::ok(json!({ FIELD: sealed }).to_string()),
            Some(sealed) => Answer::ok(json!({ "error": { FIELD: sealed } }).to_string()),
            None => Answer::error(500, "The result cannot be sealed."),
        }
    }
}

/// `json`, if an envelope has room for it beside `taken` bytes.
fn fitting(json: String, taken: usize) -> Result<Box<RawValue>, Failure> {
    if json.len() + taken > MAX_PAYLOAD_BYTES {
        return Err(Failure::TooLargeToSeal(Size(MAX_PAYLOAD_BYTES as u64)));
    }
    RawValue::from_string(json).or(Err(Failure::Protocol))
}

/// OpenWhisk drops a failed result's other keys.
fn only_the_error(result: String) -> String {
    let reduced = serde_json::from_str(&result).and_then(|mut all: IndexMap<String, &RawValue>| {
        all.retain(|name, _| name == "error");
        to_raw_value(&all)
    });
    reduced.map_or(result, |reduced| reduced.get().into())
}
