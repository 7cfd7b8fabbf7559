//! Keeps a worker from filling OpenWhisk with activations that all wait for their callees.

use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use trapeze_common::back_off::BackOff;
use trapeze_policy::SecurityContext;

use super::Worker;
use crate::calls::{CallError, Outcome, claims};
use crate::clients::openwhisk::THROTTLED;

/// A worker runs this many activations at once just after an overload, in which callers have held every
/// container. The smallest OpenWhisk has four containers.
const LEAST: usize = 2;
/// One more activation is allowed after each such wait, which doubles with each overload that follows
/// another.
const STEPS: BackOff = BackOff::new(Duration::from_secs(30), Duration::from_secs(3600));
/// A worker holds no container, so it waits for one this many times as long as an action does.
const START_TIMEOUT_FACTOR: u32 = 4;

#[derive(Debug, Default)]
pub(super) struct Concurrency {
    /// This counts the worker's running jobs that call actions.
    pub(super) running: AtomicUsize,
    /// This says when callers last held every container, and how many overloads had led up to that one.
    overload: Mutex<Option<(Instant, u32)>>,
}

impl Concurrency {
    pub(super) fn limit(&self) -> usize {
        let overload = *self.overload.lock().unwrap_or_else(PoisonError::into_inner);
        overload.map_or(usize::MAX, |(at, earlier)| {
            LEAST + (at.elapsed().as_secs() / STEPS.wait(earlier).as_secs()) as usize
        })
    }

    /// Records an overload, and says whether it is a new one.
    fn note_overload(&self) -> bool {
        let mut overload = self.overload.lock().unwrap_or_else(PoisonError::into_inner);
        let (is_new, earlier) = match *overload {
            Some((at, earlier)) if at.elapsed() < STEPS.wait(earlier) => (false, earlier),
            Some((at, earlier)) if at.elapsed() < STEPS.wait(earlier) * 16 => (true, earlier + 1),
            _ => (true, 0),
        };
        *overload = Some((Instant::now(), earlier));
        is_new
    }
}

impl Worker {
    /// Returns for how long a call may wait for a container, and its answer be late.
    pub(crate) fn start_timeout(&self) -> Duration {
        self.deployment().application.start_wait() * START_TIMEOUT_FACTOR
    }

    /// Awaits a call. A failure for want of a container, for a callee or a later step, becomes a retryable
    /// error, as it is not the fault of a record or a task.
    pub(crate) async fn unless_overloaded(
        &self,
        from: &SecurityContext,
        call: impl Future<Output = Result<Outcome, CallError>>,
    ) -> Result<Outcome, CallError> {
        let (began, outcome) = (Instant::now(), call.await?);
        let database = &self.deployment().database;
        let is_overloaded = began.elapsed() >= claims::SHORTEST_WAIT
            && matches!(
                claims::was_overloaded(database, &outcome.call).await,
                Ok(true)
            );
        if is_overloaded && self.concurrency.note_overload() {
            let text = "OpenWhisk had no container for an action's callee, so the worker runs fewer \
                        activations at once; give the invokers more memory, or lower --concurrency";
            self.note(&from.label, text);
        }
        if !self.policy().may_retry(&from.label, &outcome.context.label) {
            return Ok(outcome);
        }
        if outcome.is_the_platforms_fault {
            return Err(CallError::Unavailable(outcome.error_text().into()));
        }
        match is_overloaded && (outcome.error_text()).contains(THROTTLED) {
            true => Err(CallError::Throttled),
            false => Ok(outcome),
        }
    }
}
