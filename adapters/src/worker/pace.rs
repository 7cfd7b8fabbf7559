//! Keeps a worker from filling OpenWhisk with activations that all wait for their callees.

use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use trapeze_policy::Standing;

use super::Worker;
use crate::invoke::{CallError, Outcome, claims};

/// Activations at once just after a jam. The smallest OpenWhisk has four containers.
const LEAST: usize = 2;
/// The time after which one more is allowed. It doubles with each jam that follows another.
const FIRST_STEP: Duration = Duration::from_secs(30);
const LONGEST_STEP: Duration = Duration::from_secs(3600);
/// A worker holds no container, so it waits for one this many times as long as an action does.
const PATIENCE: u32 = 4;

#[derive(Debug, Default)]
pub struct Pace {
    /// Its jobs that call actions.
    pub(super) running: AtomicUsize,
    /// When callers last held every container, and the step since then.
    jam: Mutex<Option<(Instant, Duration)>>,
}

impl Pace {
    pub(super) fn limit(&self) -> usize {
        let jam = *self.jam.lock().unwrap_or_else(PoisonError::into_inner);
        jam.map_or(usize::MAX, |(at, step)| {
            LEAST + (at.elapsed().as_secs() / step.as_secs()) as usize
        })
    }

    /// Says whether it is another jam than the last.
    fn note_jam(&self) -> bool {
        let mut jam = self.jam.lock().unwrap_or_else(PoisonError::into_inner);
        let (is_new, step) = match *jam {
            Some((at, step)) if at.elapsed() < step => (false, step),
            Some((at, step)) if at.elapsed() < step * 16 => (true, LONGEST_STEP.min(step * 2)),
            _ => (true, FIRST_STEP),
        };
        *jam = Some((Instant::now(), step));
        is_new
    }
}

impl Worker {
    /// For how long a call may wait for a container, and its answer be late.
    pub(crate) fn patience(&self) -> Duration {
        self.deployment().application.start_wait() * PATIENCE
    }

    /// A failure for want of a container, for a callee or a later step, is not that of a record or a task.
    pub(crate) async fn unless_jammed(
        &self,
        from: &Standing,
        call: impl Future<Output = Result<Outcome, CallError>>,
    ) -> Result<Outcome, CallError> {
        let (began, outcome) = (Instant::now(), call.await?);
        let database = &self.deployment().database;
        let is_jammed = began.elapsed() >= claims::SHORTEST_WAIT
            && matches!(claims::was_jammed(database, &outcome.call).await, Ok(true));
        if is_jammed && self.pace.note_jam() {
            let text = "OpenWhisk had no container for an action's callee, so the worker runs fewer \
                        activations at once; give the invokers more memory, or lower --concurrency";
            self.note(&from.label, text);
        }
        // Another attempt must not depend on what raised code did (G10).
        if outcome.standing.label != from.label {
            return Ok(outcome);
        }
        if outcome.is_the_platforms_fault {
            return Err(CallError::Unavailable(outcome.error_text()));
        }
        match is_jammed && (outcome.error_text()).contains(&CallError::Throttled.to_string()) {
            true => Err(CallError::Throttled),
            false => Ok(outcome),
        }
    }
}
