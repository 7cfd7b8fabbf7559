//! A scheduled run: the job that calls the action at one label.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use trapeze_common::clock::format_time;
use trapeze_common::random::random_id;
use trapeze_policy::{Login, SecurityContext, StoredLabel};

use super::unknown::Unknown;
use crate::calls::{Ending, claims};
use crate::causes::Causes;
use crate::database::ConnectionLease;
use crate::ids::stable_id;
use crate::queue::jobs::{self, Job, Kind, New, RetryableError};
use crate::users::Users;
use crate::worker::Worker;

/// This parameter gives a run the time of its tick.
pub const TIME_PARAMETER: &str = "scheduledTime";

#[derive(Debug, Serialize, Deserialize)]
struct Run {
    action: String,
    /// The run is for the tick at this time.
    time: i64,
    /// The run's label was found to have users at this time.
    queued: i64,
    /// A call with this id may have been made.
    call: Option<String>,
    unknown: Unknown,
}

/// Queues a run, unless the action's last one at this label has not ended.
pub(super) async fn queue(
    worker: &Worker,
    lease: &mut ConnectionLease<'_>,
    action: &str,
    label: &StoredLabel,
    time: i64,
    queued: i64,
) -> Result<(), RetryableError> {
    let (application, kind) = (&worker.deployment().application.name, Kind::ScheduledRuns);
    let job = New {
        id: &stable_id(&[&kind.queue(application), action, label.as_str()]),
        application,
        kind,
        label,
        memo: &Run {
            action: action.into(),
            time,
            queued,
            call: None,
            unknown: Unknown::default(),
        },
    };
    jobs::ensure(lease, job).await
}

pub(super) async fn step(worker: Arc<Worker>, job: Job) -> Result<(), RetryableError> {
    let mut run: Run = job.memo()?;
    let (policy, schedule) = (worker.policy(), worker.schedules().get(&run.action));
    let from = schedule.and_then(|it| policy.scheduled_run(&it.at, &job.label, run.queued));
    let Some(from) = from else {
        let due = run.unknown.next_look();
        return Unknown::leave(&worker, &job, due, &run).await;
    };
    run.unknown = Unknown::default();
    if !has_started(&worker, &run).await? && !is_erased(&worker, &job, &run).await? {
        call(&worker, &job, &mut run, &from).await?;
    }
    job.finish(job.begin(worker.database()).await?).await
}

/// Says whether an earlier worker's call has reached the action. If it has not, it now never will.
async fn has_started(worker: &Worker, run: &Run) -> Result<bool, RetryableError> {
    Ok(match &run.call {
        Some(call) => claims::withdraw(worker.database(), call).await?.is_some(),
        None => false,
    })
}

/// Says whether the run's tenant has been erased since the run was queued.
async fn is_erased(worker: &Worker, job: &Job, run: &Run) -> Result<bool, RetryableError> {
    let users = Users(worker.database().clone());
    let login = Login::of_schedule(&job.label, run.queued);
    let grants = users.grants_of(worker.policy(), &login).await?;
    Ok(grants.unwrap_or_default().labels().is_empty())
}

/// Calls the action as a caller that waits, so that nothing after a raise decides whether the run is tried
/// again, or when the next one may begin (G10).
async fn call(
    worker: &Worker,
    job: &Job,
    run: &mut Run,
    from: &SecurityContext,
) -> Result<(), RetryableError> {
    let id = random_id().map_err(RetryableError::other)?;
    run.call = Some(id.clone());
    job.save(job.begin(worker.database()).await?, run).await?;

    let (time, caller) = (format_time(run.time), worker.caller(&Causes::NONE));
    let payload = serde_json::value::to_raw_value(&json!({ TIME_PARAMETER: time }))?;
    let calling = caller.call_with_id(&id, &run.action, from, &payload, worker.start_timeout());
    let outcome = match worker.unless_overloaded(from, calling).await {
        Ok(outcome) => outcome,
        Err(error) => {
            // The call may have been taken, but the run is to be tried again.
            run.call = None;
            job.save(job.begin(worker.database()).await?, run).await?;
            return Err(error.into());
        }
    };
    if outcome.ending != Some(Ending::Succeeded) && worker.policy().may_log(&from.label) {
        let (action, label, why) = (&run.action, &from.label, outcome.error_text());
        let text = format!("the run of {action} at {label} for {time} has failed: {why}");
        worker.note(&outcome.context.label, text);
    }
    Ok(())
}
