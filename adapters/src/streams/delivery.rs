//! Gives a lane's first records to its consumer, and decides what follows a failure.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::dead_letters::{self, Letter};
use super::lanes::{self, Batch, Lane};
use crate::application::Stream;
use crate::clock::{milliseconds, now};
use crate::invoke::{Ending, Outcome, Spelled};
use crate::worker::Worker;
use crate::worker::jobs::{Job, Setback};

const LONGEST_WAIT: Duration = Duration::from_secs(3600);

enum Verdict {
    Delivered,
    /// The consumer has named the first record that failed.
    FailedAt(usize),
    FailedSomewhere,
}

pub(super) async fn step(worker: Arc<Worker>, job: Job) -> Result<(), Setback> {
    let (deployment, mut lane) = (worker.deployment(), job.memo::<Lane>()?);
    let stream = deployment.application.streams.get(&lane.stream);
    let Some(stream) = stream.filter(|stream| stream.consumers.contains(&lane.consumer)) else {
        return Err(Setback::other(format_args!(
            "records of the stream {:?} wait for {:?}, which the manifest does not list as its consumer",
            lane.stream, lane.consumer
        )));
    };
    let batch = lanes::first(&deployment.database, &job.id, lane.next_size(stream)).await?;
    if batch.records.is_empty() {
        let mut lease = job.begin(&deployment.database).await?;
        return match lanes::drop_through(&mut lease, &job.id, None).await? {
            true => job.release(lease, now(), &lane).await,
            false => job.finish(lease).await,
        };
    }
    let from = Spelled {
        label: job.label.clone(),
        user: batch.user.clone(),
    };
    let standing = from.read(&deployment.policy)?;
    let events: Value = (batch.records.iter().map(|it| it.event(&lane.stream))).collect();
    let payload = serde_json::value::to_raw_value(&json!({ "Records": events }))?;
    let caller = worker.caller.because_of(&batch.causes);
    // As a caller that waits, so that nothing after a raise decides on a retry (G10).
    let outcome = caller.call(&lane.consumer, &standing, &payload, worker.patience());
    let outcome = worker.unless_jammed(&standing, outcome).await?;
    if outcome.activation.is_none() {
        // Such as a gateway's error, which is not the record's fault.
        return Err(Setback::Other(outcome.error_text()));
    }
    let mut done = lane.take_in(&Verdict::of(&outcome, &batch), batch.records.len());

    let mut lease = job.begin(&deployment.database).await?;
    if lane.failures >= stream.attempts {
        let letter = Letter {
            stream: &lane.stream,
            consumer: &lane.consumer,
            from: &from,
            reason: &reason(&outcome),
            record: &serde_json::to_vec(&batch.records[done])?,
        };
        dead_letters::add(&mut lease, &deployment.application.name, letter).await?;
        let (consumer, name) = (&lane.consumer, &lane.stream);
        let text =
            format!("{consumer} has failed on a record of {name}, which is a dead letter now");
        worker.note(&standing.label, text);
        (done, lane.failures, lane.suspects) = (done + 1, 0, 0);
    }
    let last = batch.numbers[..done].last().copied();
    match lanes::drop_through(&mut lease, &job.id, last).await? {
        true => job.release(lease, now() + lane.wait(stream), &lane).await,
        false => job.finish(lease).await,
    }
}

impl Lane {
    /// Halving finds the record at fault.
    fn next_size(&self, stream: &Stream) -> usize {
        match self.suspects {
            0 => stream.batch_size as usize,
            suspects => suspects.div_ceil(2),
        }
    }

    /// Says how many of the `sent` records are delivered.
    fn take_in(&mut self, verdict: &Verdict, sent: usize) -> usize {
        match *verdict {
            Verdict::Delivered => {
                (self.suspects, self.failures) = (self.suspects.saturating_sub(sent), 0);
                sent
            }
            Verdict::FailedAt(index) => {
                let earlier = if index == 0 { self.failures } else { 0 };
                (self.suspects, self.failures) = (1, earlier + 1);
                index
            }
            Verdict::FailedSomewhere => {
                self.suspects = sent;
                0
            }
        }
    }

    /// In milliseconds.
    fn wait(&self, stream: &Stream) -> i64 {
        let doublings = self.failures.checked_sub(1).map(|count| count.min(31));
        let wait = doublings.map(|count| stream.retry_wait.saturating_mul(1 << count));
        milliseconds(wait.unwrap_or_default().min(LONGEST_WAIT))
    }
}

impl Verdict {
    /// A result may list `batchItemFailures`, as on Lambda.
    fn of(outcome: &Outcome, batch: &Batch) -> Self {
        let somewhere = match batch.records.len() {
            1 => Self::FailedAt(0),
            _ => Self::FailedSomewhere,
        };
        if outcome.ending != Some(Ending::Succeeded) {
            return somewhere;
        }
        let items = match crate::json::field(outcome.result.get(), "batchItemFailures") {
            Ok(Value::Null) => return Self::Delivered,
            Ok(Value::Array(items)) => items,
            _ => return somewhere,
        };
        let index = |item: &Value| {
            let mut records = batch.records.iter();
            records.position(|record| item["itemIdentifier"] == *record.sequence_number)
        };
        match items.iter().map(index).min() {
            None => Self::Delivered,
            Some(Some(first)) => Self::FailedAt(first),
            Some(None) => somewhere,
        }
    }
}

fn reason(outcome: &Outcome) -> String {
    match outcome.ending {
        Some(Ending::Succeeded) => "the consumer listed it in batchItemFailures".into(),
        _ => outcome.error_text(),
    }
}
