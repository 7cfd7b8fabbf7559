//! Waits for a call's answer, for no longer than it can come.

use std::sync::OnceLock;
use std::time::Duration;

use serde_json::Value;
use tokio::time::sleep;
use trapeze_policy::Standing;

use super::caller::{NO_ENVELOPE, activation_id};
use super::letter::{self, Call};
use super::outcome::unavailable;
use super::{CallError, Caller, Outcome, claims};
use crate::clock::{milliseconds, now};

const FIRST_POLL: Duration = Duration::from_millis(100);
const SLOWEST_POLL: Duration = Duration::from_secs(2);
const LOST: &str = "OpenWhisk has lost the activation";

impl Caller {
    pub(super) async fn wait_for(
        &self,
        action: &str,
        from: &Standing,
        call: &Call,
        patience: Duration,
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
            overdue = self.give_up_on(&call.id, patience) => {
                overdue?;
                return Outcome::unanswered((call, activation.into_inner()), from, LOST, false);
            }
        };
        let record = record?;
        let status = record.as_ref().map(|it| &it["response"]["status"]);
        let is_internal = status.is_ok_and(|it| it == "whisk internal error");
        let why = match record.and_then(|record| self.open(&record, Some(&call.id))) {
            Ok((outcome, true)) => return Err(CallError::Unavailable(outcome.error_text())),
            Ok((outcome, false)) => return Ok(outcome),
            Err(why) => why,
        };
        if !is_the_codes_fault(&why) && self.withdraw(&call.id).await.is_none() {
            return Err(unavailable(format_args!(
                "{action:?} did not start: {why:.500}"
            )));
        }
        let is_the_platforms_fault = is_internal || is_not_prepared(&why);
        Outcome::unanswered(
            (call, activation.into_inner()),
            from,
            &why,
            is_the_platforms_fault,
        )
    }

    /// Fails if the call has not started within `patience`. Otherwise it returns once the answer is late by
    /// as much, and no further step of a sequence may begin.
    async fn give_up_on(&self, call: &str, patience: Duration) -> Result<(), CallError> {
        let mut wait = patience;
        loop {
            sleep(wait).await;
            let ends = self.withdraw(call).await.ok_or(CallError::NoContainer)?;
            match u64::try_from(ends.saturating_add(milliseconds(patience)) - now()) {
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

    /// It waits for the database, as no guess is safe.
    async fn withdraw(&self, call: &str) -> Option<i64> {
        loop {
            match claims::withdraw(&self.deployment.database, call).await {
                Ok(ends) => return ends,
                Err(_) => sleep(SLOWEST_POLL).await,
            }
        }
    }

    async fn poll(&self, activation: &str) -> Value {
        let mut pause = FIRST_POLL;
        loop {
            sleep(pause).await;
            if let Ok(Some(record)) = self.record(activation).await {
                return record;
            }
            pause = SLOWEST_POLL.min(pause * 2);
        }
    }
}

/// Code that does not load, or is not on Trapeze, has run without taking its call.
fn is_the_codes_fault(error: &str) -> bool {
    error == NO_ENVELOPE || error.starts_with(letter::NOT_LOADED) && !is_not_prepared(error)
}

fn is_not_prepared(error: &str) -> bool {
    let cause = error.strip_prefix(letter::NOT_LOADED);
    cause.is_some_and(|cause| cause.starts_with(letter::NOT_PREPARED))
}
