//! A lane that a worker has claimed. Its records can go only to its consumer, and only at its label.

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use trapeze_common::clock::{milliseconds, now};
use trapeze_policy::StoredContext;

use super::dead_letters::{self, NewDeadLetter};
use super::lanes::{self, Batch, Lane, Retries};
use crate::application::Stream;
use crate::calls::Outcome;
use crate::queue::jobs::{Job, Kind, RetryableError};
use crate::worker::Worker;

pub struct LaneContext {
    worker: Arc<Worker>,
    job: Job,
    lane: Lane,
    stream: Stream,
}

/// A `Delivered` says what has come of a batch.
#[derive(Debug, Default)]
pub struct Delivered {
    /// This many of the batch's first records are done with.
    pub count: usize,
    /// If the next record becomes a dead letter, this says why.
    pub dead_letter: Option<String>,
    /// The lane waits this long before its next batch.
    pub wait: Duration,
}

impl Worker {
    /// Claims each lane that has records, and gives it to `deliver`. This never returns.
    pub async fn serve_lanes<Delivery>(self: &Arc<Self>, deliver: fn(LaneContext) -> Delivery)
    where
        Delivery: Future<Output = Result<(), RetryableError>> + Send + 'static,
    {
        let step = |job| {
            let lane = LaneContext::open(self.clone(), job);
            async move { deliver(lane?).await }
        };
        self.serve(Kind::Lanes, step).await;
    }
}

impl LaneContext {
    fn open(worker: Arc<Worker>, job: Job) -> Result<Self, RetryableError> {
        let lane = job.memo::<Lane>()?;
        let stream = worker.deployment().application.streams.get(&lane.stream);
        let Some(stream) = stream
            .filter(|stream| stream.consumers.contains(&lane.consumer))
            .cloned()
        else {
            worker.policy().resolve(&job.label)?;
            return Err(RetryableError::other(format!(
                "records of the stream {:?} wait for {:?}, which the manifest does not list as its consumer",
                lane.stream, lane.consumer
            )));
        };
        Ok(Self {
            worker,
            job,
            lane,
            stream,
        })
    }

    pub fn stream_name(&self) -> &str {
        &self.lane.stream
    }

    pub fn stream(&self) -> &Stream {
        &self.stream
    }

    /// Returns the failures so far, as the last [`commit`](Self::commit) saved them.
    pub fn retries(&self) -> Retries {
        self.lane.retries
    }

    /// Reads at most `most` of the first records, and no more than fit in a call.
    pub async fn first(&self, most: usize) -> Result<Batch, RetryableError> {
        lanes::first(self.worker.database(), &self.job.id, most).await
    }

    /// Calls the consumer as a caller that waits, so that nothing after a raise decides on a retry (G10).
    pub async fn call_consumer(
        &self,
        batch: &Batch,
        payload: &RawValue,
    ) -> Result<Outcome, RetryableError> {
        let worker = &self.worker;
        let from = worker.policy().resolve_context(&self.sender_of(batch)?)?;
        let caller = worker.caller(&batch.causes);
        let calling = caller.call(&self.lane.consumer, &from, payload, worker.start_timeout());
        Ok(worker.unless_overloaded(&from, calling).await?)
    }

    /// Drops the records that are done with, and gives the lane up.
    pub async fn commit(
        mut self,
        batch: &Batch,
        delivered: Delivered,
        retries: Retries,
    ) -> Result<(), RetryableError> {
        let (worker, job, mut count) = (&self.worker, &self.job, delivered.count);
        let from = &self.sender_of(batch)?;
        let mut lease = job.begin(worker.database()).await?;
        if let (Some(reason), Some(record)) = (&delivered.dead_letter, batch.records.get(count)) {
            let Lane {
                stream, consumer, ..
            } = &self.lane;
            let letter = NewDeadLetter {
                stream,
                consumer,
                from,
                reason,
                record: &record.stored(from.login.as_ref())?,
            };
            dead_letters::add(&mut lease, &worker.deployment().application.name, letter).await?;
            let text = format!(
                "{consumer} has failed on a record of {stream}, which is a dead letter now"
            );
            if worker.policy().may_log_stored(&job.label) {
                worker.announce(text);
            }
            count += 1;
        }
        self.lane.retries = retries;
        let last = batch.numbers.iter().take(count).next_back().copied();
        match lanes::drop_through(&mut lease, &job.id, last).await? {
            true => {
                job.release(lease, now() + milliseconds(delivered.wait), &self.lane)
                    .await
            }
            false => job.finish(lease).await,
        }
    }

    fn sender_of(&self, batch: &Batch) -> Result<StoredContext, RetryableError> {
        if batch.lane != self.job.id {
            return Err(RetryableError::other("a batch is from another lane"));
        }
        Ok(StoredContext {
            label: self.job.label.clone(),
            user: batch.user.clone(),
            login: batch.login.clone(),
            is_joined: false,
        })
    }
}

opaque_debug!(LaneContext);
