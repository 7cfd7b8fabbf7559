//! Decides what an activation's caller is told, and when. This is the one owner of the answer after a raise.
//!
//! A result goes only to a caller who may read it. After a raise, the caller gets an answer that was
//! fixed beforehand, at a time that was fixed too (G10).

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_policy::{Label, Logins, Policy, SecurityContext};

use super::error::{ReleaseError, RunError};
use super::handle::ContextHandle;
use super::wrapping::{self, has_error};
use super::{Activation, credentials};
use crate::context::Raised;
use crate::monitor::Monitor;

/// Raised code is killed this long before its caller is answered, or a quarter of the wait if less.
/// That is the time in which its log and its last events are written.
const KILL_AHEAD: Duration = Duration::from_millis(100);

/// A `Verdict` holds an activation's outcome and its label, which decides who may learn of it.
#[derive(Debug)]
pub struct Verdict<E> {
    policy: Arc<Policy>,
    outcome: Result<String, E>,
    security: SecurityContext,
    /// If the observer may not read the outcome, it gets this raise's answer instead.
    raised: Option<Raised>,
}

/// A `Schedule` holds the times that a raise has fixed.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub kill_at: Instant,
    pub answer_at: Instant,
}

/// A `Report` holds what the operator's log may be told of how an activation ended.
#[derive(Debug)]
pub struct Report<'a, E> {
    pub outcome: &'a Result<String, E>,
    pub caller: &'a Label,
    pub ended_at: &'a Label,
}

impl Activation<'_> {
    /// Waits until the code must be stopped for a raise. Without a raise that an observer would see, it waits
    /// only until the deadline. Says whether a raise is the reason.
    pub async fn time_is_up(&self, ContextHandle(cx): &ContextHandle) -> bool {
        if self.route.is_observed()
            && let Ok(raised) = timeout_at(self.deadline, cx.raised()).await
        {
            sleep_until(self.schedule_after(&raised).kill_at).await;
            return true;
        }
        sleep_until(self.deadline).await;
        false
    }

    /// Ends the context, if there is one, and labels the outcome. `ready_at` is when a process was ready, or
    /// had failed to start.
    pub fn judge<E: RunError>(
        &self,
        monitor: &Monitor,
        context: Option<&ContextHandle>,
        outcome: Result<String, E>,
        ready_at: Instant,
    ) -> Verdict<E> {
        let policy = monitor.policy.clone();
        let (raised, mut security) = match context.filter(|it| it.0.has_begun()) {
            // It is ended first, so that its label can rise no further.
            Some(ContextHandle(cx)) => (cx.end(), cx.security_context(cx.taint())),
            None => (None, self.caller.clone()),
        };
        let outcome = outcome.and_then(|result| without_logins(result, &policy));
        if self.action.trusted_digest.is_some()
            && !outcome.as_deref().is_ok_and(|it| !has_error(it))
        {
            security = policy.after_failed_declassifier(&self.caller, &security.label);
        }
        let raised = raised.filter(|_| self.route.is_observed());
        // The code may have risen to a label that it has just created for its user.
        let is_free = context.is_some_and(|it| it.0.is_free(&security.label));
        let implied = || {
            self.implied_raise(&policy, &security.label, ready_at)
                .filter(|_| !is_free)
        };
        Verdict {
            raised: raised.or_else(implied),
            policy,
            outcome,
            security,
        }
    }

    /// Returns the fixed times, or `None` if the answer leaves as soon as the activation is settled.
    pub fn schedule<E>(&self, verdict: &Verdict<E>) -> Option<Schedule> {
        Some(self.schedule_after(verdict.raised.as_ref()?))
    }

    /// Returns what the log may be told, or `None` if the outcome's label may not flow there.
    pub fn report<'a, E>(&'a self, verdict: &'a Verdict<E>) -> Option<Report<'a, E>> {
        let ended_at = &verdict.security.label;
        verdict.policy.may_log(ended_at).then_some(Report {
            outcome: &verdict.outcome,
            caller: &self.caller.label,
            ended_at,
        })
    }

    /// Returns the answer that the caller may have. After a raise it does so at the fixed time, and no
    /// sooner.
    pub async fn release<E: RunError>(&self, verdict: Verdict<E>) -> Result<String, E> {
        let Verdict {
            policy,
            outcome,
            security,
            raised,
        } = verdict;
        let Some(raised) = raised else {
            return wrapping::respond(self, outcome, &security);
        };
        let fixed = without_logins(raised.answer.to_string(), &policy);
        let answer = wrapping::respond_after_raise(self, fixed, outcome, &security);
        sleep_until(self.schedule_after(&raised).answer_at).await;
        answer
    }

    /// Treats work at a label that the observer may not read as if it had raised when it `began`.
    pub(super) fn implied_raise(
        &self,
        policy: &Policy,
        label: &Label,
        began: Instant,
    ) -> Option<Raised> {
        let user = self.grants.get().filter(|_| self.route.is_for_user());
        let is_hidden = !policy.may_release(label, self.route.observer.as_ref()?)
            && !user.is_some_and(|grants| policy.is_free(grants, label));
        let fixed = self.route.fixed_answer.as_deref().map(RawValue::get);
        is_hidden.then(|| Raised {
            at: began,
            answer: fixed.unwrap_or(Raised::DEFAULT_ANSWER).into(),
        })
    }

    fn schedule_after(&self, raised: &Raised) -> Schedule {
        let wait = self.action.raise_wait;
        let answer_at = self.deadline.min(raised.at + wait);
        let kill_at = answer_at - KILL_AHEAD.min(wait / 4);
        Schedule { kill_at, answer_at }
    }
}

/// Removes the login headers from a result, so that it cannot choose the label of a later step (G5).
fn without_logins<E: RunError>(mut result: String, policy: &Policy) -> Result<String, E> {
    if policy.logins() != Logins::None {
        credentials::remove_from_result(&mut result).map_err(|_| ReleaseError::Uncheckable)?;
    }
    Ok(result)
}
