//! Waits for a call's answer, for no longer than it can come.

use std::sync::OnceLock;
use std::time::Duration;

use serde_json::Value;
use serde_json::value::RawValue;
use tokio::time::sleep;
use trapeze_common::back_off::BackOff;
use trapeze_common::clock::{milliseconds, now};
use trapeze_common::random::random_id;
use trapeze_policy::SecurityContext;

use super::caller::{Answer, Caller, activation_id};
use super::message::{Call, Waiting};
use super::no_answer::NoAnswer;
use super::outcome::{CallError, Outcome, unavailable};
use super::{claims, raises};
use crate::database::until_answered;

const FIRST_POLL: Duration = Duration::from_millis(100);
const SLOWEST_POLL: Duration = Duration::from_secs(2);

/// A `Task` describes a workflow's call of an action.
pub(crate) struct Task<'a> {
    pub action: &'a str,
    /// The callee's proxy records its raises under this id.
    pub id: &'a str,
    /// The proxy stops the action at this time, in milliseconds since 1970.
    pub until: Option<u64>,
}

impl Caller {
    /// Calls an action and waits at `from`'s label, so a raise gives the answer fixed at it, at the fixed
    /// time (G10).
    pub async fn call(
        &self,
        action: &str,
        from: &SecurityContext,
        payload: &RawValue,
        start_timeout: Duration,
    ) -> Result<Outcome, CallError> {
        let id = random_id().map_err(unavailable)?;
        self.call_with_id(&id, action, from, payload, start_timeout)
            .await
    }

    /// Does what [`call`](Self::call) does, under an id by which another worker can withdraw the call.
    pub async fn call_with_id(
        &self,
        id: &str,
        action: &str,
        from: &SecurityContext,
        payload: &RawValue,
        start_timeout: Duration,
    ) -> Result<Outcome, CallError> {
        let call = Call {
            id: id.into(),
            ..self.new_call(from, payload, Waiting::Caller((&from.label).into()))?
        };
        self.wait_for(action, from, &call, start_timeout).await
    }

    /// Calls a task's action and waits for the real outcome, at the label that the action reached. That is
    /// lower than `from`'s only if a declassifier succeeded.
    pub async fn follow(
        &self,
        Task { action, id, until }: Task<'_>,
        from: &SecurityContext,
        payload: &RawValue,
        start_timeout: Duration,
    ) -> Result<Outcome, CallError> {
        let call = Call {
            id: id.into(),
            ..self.new_call(from, payload, Waiting::Workflow { until })?
        };
        let mut outcome = self.wait_for(action, from, &call, start_timeout).await?;
        if outcome.ending.is_none() {
            outcome.context = raises::reached(&self.deployment, id, from).await;
        }
        Ok(outcome)
    }

    async fn wait_for(
        &self,
        action: &str,
        from: &SecurityContext,
        call: &Call,
        start_timeout: Duration,
    ) -> Result<Outcome, CallError> {
        let activation = OnceLock::new();
        let answered = async {
            let reply = self.post(action, call, true).await?;
            let id = reply.as_ref().ok().and_then(activation_id);
            Ok(match (reply, id.map(|id| activation.get_or_init(|| id))) {
                (Ok(reply), Some(id)) if reply.get("response").is_none() => Ok(self.poll(id).await),
                (reply, _) => reply,
            })
        };
        let record: Result<_, CallError> = tokio::select! {
            biased;
            record = answered => record,
            overdue = self.give_up_on(&call.id, start_timeout) => {
                overdue?;
                return Outcome::unanswered(call, activation.into_inner(), from, &NoAnswer::Lost, false);
            }
        };
        let record = record?;
        let status = record.as_ref().map(|it| &it["response"]["status"]);
        let is_internal = status.is_ok_and(|it| it == "whisk internal error");
        let why = match record.and_then(|record| self.open(&record, Some(&call.id))) {
            Ok(Answer {
                outcome,
                is_retryable: true,
            }) => return Err(unavailable(outcome.error_text())),
            Ok(Answer { outcome, .. }) => return Ok(outcome),
            Err(why) => why,
        };
        if !why.is_the_codes_fault() && self.withdraw(&call.id).await.is_none() {
            return Err(unavailable(format!(
                "{action:?} did not start: {:.500}",
                why.to_string()
            )));
        }
        let is_the_platforms_fault = is_internal || matches!(why, NoAnswer::NotPrepared(_));
        Outcome::unanswered(
            call,
            activation.into_inner(),
            from,
            &why,
            is_the_platforms_fault,
        )
    }

    /// Fails if the call has not started within `start_timeout`. Otherwise it returns once the answer is late
    /// by as much, and no further step of a sequence may begin.
    async fn give_up_on(&self, call: &str, start_timeout: Duration) -> Result<(), CallError> {
        let mut wait = start_timeout;
        loop {
            sleep(wait).await;
            let ends = self.withdraw(call).await.ok_or(CallError::NoContainer)?;
            match u64::try_from(ends.saturating_add(milliseconds(start_timeout)) - now()) {
                Ok(left @ 1..) => wait = Duration::from_millis(left),
                _ => match claims::abandon(&self.deployment.database, call, ends).await {
                    // Another step has just begun.
                    Ok(false) => wait = FIRST_POLL,
                    // After an error, a later step may still run.
                    Ok(true) | Err(_) => return Ok(()),
                },
            }
        }
    }

    /// Withdraws a call as [`claims::withdraw`] does. It waits for the database, as no guess is safe.
    async fn withdraw(&self, call: &str) -> Option<i64> {
        until_answered(|| claims::withdraw(&self.deployment.database, call)).await
    }

    async fn poll(&self, activation: &str) -> Value {
        let mut polls = BackOff::new(FIRST_POLL, SLOWEST_POLL).waits();
        loop {
            sleep(polls.next_wait()).await;
            if let Ok(Some(record)) = self.record(activation).await {
                return record;
            }
        }
    }
}
