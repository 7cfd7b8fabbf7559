//! Where an activation's result goes: to a user, back to a caller in an envelope, or on to the next
//! step of a sequence.

use std::time::Duration;

use serde_json::value::RawValue;
use tokio::time::Instant;
use trapeze_common::clock::since_1970;
use trapeze_policy::Label;

use crate::calls::message::{Claim, Waiting};
use crate::causes::Causes;

/// A `Route` says who waits for an activation, and which steps lie between it and them.
#[derive(Debug)]
pub(super) struct Route {
    /// This id names the call. It is empty for a request that came with a login.
    pub call: String,
    pub waiting: Waiting,
    /// Whoever sees when and how the activation ends has this label. It is `None` if nobody does, or if they
    /// follow the activation's label wherever it goes.
    pub observer: Option<Label>,
    /// These steps of a sequence are still to run.
    pub later_steps: Vec<String>,
    /// An earlier step fixed this answer, if one raised its label.
    pub fixed_answer: Option<Box<RawValue>>,
    pub is_web_request: bool,
    /// The activation must record this claim in the store, to show a waiting caller that it has started.
    pub claim: Option<Claim>,
    /// These are the causes of this activation, and once it has [begun](Self::begin), of the next step.
    pub causes: Causes,
}

impl Route {
    /// Gives the causes of this activation, which is then one of the next step's.
    pub fn begin(&mut self, action: &str, activation: &str) -> Causes {
        let next = match self.later_steps.is_empty() {
            true => Causes::NONE,
            false => self.causes.with(action, activation),
        };
        std::mem::replace(&mut self.causes, next)
    }

    /// Says whether there is an observer. Without one, a raise changes no answer and no time.
    pub fn is_observed(&self) -> bool {
        self.observer.is_some()
    }

    /// Says whether the observer is the user, who may read all that their grants allow.
    pub fn is_for_user(&self) -> bool {
        matches!(self.waiting, Waiting::User(_))
    }

    /// Gives the claim, with the id of the call that it is for.
    pub fn claim(&self) -> Option<(Claim, &str)> {
        self.claim.map(|claim| (claim, &*self.call))
    }

    /// Gives the call whose caller may hear that this activation found no container for a callee. A later
    /// step of a task cannot tell whether an earlier one has raised, so it reports nothing.
    pub fn call_to_report_on(&self) -> Option<&str> {
        let (claim, call) = self.claim()?;
        (claim == Claim::Take || self.is_observed()).then_some(call)
    }

    /// Gives the call's id, if the call is a workflow's task.
    pub fn task(&self) -> Option<String> {
        matches!(self.waiting, Waiting::Workflow { .. }).then(|| self.call.clone())
    }

    /// Gives the request's deadline, unless a workflow has an earlier one.
    pub fn deadline(&self, of_request: Instant) -> Instant {
        let Waiting::Workflow { until: Some(until) } = self.waiting else {
            return of_request;
        };
        let left = Duration::from_millis(until).saturating_sub(since_1970());
        let own = Instant::now().checked_add(left);
        own.map_or(of_request, |own| own.min(of_request))
    }
}
