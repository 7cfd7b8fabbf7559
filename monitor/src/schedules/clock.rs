//! A schedule's clock: the job that queues the runs of each tick, once.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use trapeze_common::clock::now;
use trapeze_policy::StoredLabel;

use super::run;
use super::unknown::Unknown;
use crate::ids::stable_id;
use crate::queue::jobs::{self, Job, Kind, NEVER, New, RetryableError};
use crate::timetable::Schedule;
use crate::users::Users;
use crate::worker::Worker;

/// A clock is looked at again within this many milliseconds, as another worker's manifest may tick sooner.
const LONGEST_SLEEP: i64 = 5000;
const RUNS_PER_TRANSACTION: usize = 100;
/// SQLite has one writer at a time, and the others get their turn in this pause.
const BETWEEN_TRANSACTIONS: Duration = Duration::from_millis(20);

#[derive(Debug, Serialize, Deserialize)]
struct Clock {
    action: String,
    /// The worker that last looked at the clock had this in its manifest.
    when: String,
    /// No tick up to this time begins any more. It only grows, whatever the manifest says.
    after: i64,
    unfinished: Option<Tick>,
    unknown: Unknown,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Tick {
    time: i64,
    /// The labels up to this one have had their runs queued.
    reached: StoredLabel,
}

/// Makes each clock that is missing, and wakes the others.
pub(super) async fn ensure_all(worker: &Worker) -> Result<(), RetryableError> {
    let application = &worker.deployment().application.name;
    for (action, schedule) in worker.schedules() {
        let id = &stable_id(&[&Kind::Clocks.queue(application), action]);
        let job = New {
            id,
            application,
            kind: Kind::Clocks,
            label: &StoredLabel::default(),
            memo: &Clock {
                action: action.clone(),
                when: schedule.when.to_string(),
                after: now(),
                unfinished: None,
                unknown: Unknown::default(),
            },
        };
        let mut lease = worker.database().transaction().await?;
        jobs::ensure(&mut lease, job).await?;
        jobs::wake(&mut lease, id).await?;
        lease.commit().await?;
    }
    Ok(())
}

/// Queues the runs of the last tick, if that has not been done. The worker `started` at that time.
pub(super) async fn step(
    worker: Arc<Worker>,
    job: Job,
    started: i64,
) -> Result<(), RetryableError> {
    let mut clock: Clock = job.memo()?;
    let Some(schedule) = worker.schedules().get(&clock.action) else {
        let due = clock.unknown.next_look();
        return Unknown::leave(&worker, &job, due, &clock).await;
    };
    clock.unknown = Unknown::default();
    let when = schedule.when.to_string();
    if clock.when != when {
        // The new times were not missed before a worker had them.
        (clock.when, clock.after) = (when, clock.after.max(started));
    }
    let tick = match (
        schedule.when.last_between(clock.after, now()),
        &clock.unfinished,
    ) {
        (_, Some(unfinished)) => Some(unfinished.clone()),
        (time, None) => time.map(|time| Tick {
            time,
            reached: StoredLabel::default(),
        }),
    };
    if let Some(tick) = tick {
        clock.after = clock.after.max(tick.time);
        fan_out(&worker, &job, &mut clock, schedule, tick).await?;
    }
    let next = schedule.when.next_after(clock.after).unwrap_or(NEVER);
    let lease = job.begin(worker.database()).await?;
    job.release(lease, next.min(now() + LONGEST_SLEEP), &clock)
        .await
}

/// Queues a tick's runs in order. Each transaction saves how far it has come, so another worker can go on.
async fn fan_out(
    worker: &Arc<Worker>,
    job: &Job,
    clock: &mut Clock,
    schedule: &Schedule,
    Tick { time, reached }: Tick,
) -> Result<(), RetryableError> {
    // A tenant that is erased while the labels are being listed must count as erased since.
    let queued = now();
    let labels = labels_of(worker, schedule).await?;
    let left = Vec::from_iter(labels.into_iter().filter(|label| *label > reached));
    for (index, some) in left.chunks(RUNS_PER_TRANSACTION).enumerate() {
        if index > 0 {
            tokio::time::sleep(BETWEEN_TRANSACTIONS).await;
        }
        let mut lease = job.begin(worker.database()).await?;
        for label in some {
            run::queue(worker, &mut lease, &clock.action, label, time, queued).await?;
        }
        clock.unfinished = some.last().cloned().map(|reached| Tick { time, reached });
        job.save(lease, clock).await?;
    }
    clock.unfinished = None;
    Ok(())
}

/// Returns the labels that have a run now, in order.
async fn labels_of(
    worker: &Arc<Worker>,
    schedule: &Schedule,
) -> Result<impl IntoIterator<Item = StoredLabel> + use<>, RetryableError> {
    let held = match schedule.at.label() {
        Some(_) => Vec::new(),
        None => Users(worker.database().clone()).held_labels().await?,
    };
    let (worker, at) = (worker.clone(), schedule.at.clone());
    let deciding =
        tokio::task::spawn_blocking(move || worker.policy().scheduled_labels(&at, &held));
    deciding.await.map_err(RetryableError::other)
}
