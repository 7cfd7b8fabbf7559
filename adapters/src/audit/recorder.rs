//! Writes the audit after each activation's answer, whose time must not show what was found.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use trapeze_policy::Policy;

use super::{Audit, DECLASSIFIED, Event, REJECTED, Trail};
use crate::database::{Database, DatabaseError};
use crate::monitor::Metrics;
use crate::shim::Session;
use crate::store::{Store, history};

/// Activations that may wait. Later ones are counted as lost.
const WAITING: usize = 64;
/// An activation waits for the same connection.
const LONGEST_ATTEMPT: Duration = Duration::from_secs(2);
const PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_secs(1),
    Duration::from_secs(10),
];
const FORGET_EVERY: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Recorder {
    queue: Sender<Record>,
    task: JoinHandle<()>,
    metrics: Arc<Metrics>,
}

struct Record {
    policy: Arc<Policy>,
    action: String,
    activation: String,
    trail: Trail,
    /// Its event is in the audit already.
    was_declassified: bool,
}

struct Scribe {
    database: Database,
    metrics: Arc<Metrics>,
    /// By kind: how many more events may be written before the old ones are trimmed.
    room: HashMap<String, u32>,
    forget_at: Instant,
}

impl Recorder {
    pub fn start(database: Database, metrics: Arc<Metrics>) -> Self {
        let (queue, records) = channel(WAITING);
        let scribe = Scribe {
            database,
            metrics: metrics.clone(),
            room: HashMap::new(),
            forget_at: Instant::now(),
        };
        let task = tokio::spawn(scribe.work(records));
        Self {
            queue,
            task,
            metrics,
        }
    }

    pub fn activation(&self, session: &Session) {
        let (origin, trail) = (session.origin(), session.take_trail());
        self.submit(Record {
            policy: session.services().policy.clone(),
            action: origin.action.clone(),
            activation: origin.activation.clone(),
            was_declassified: origin.declassified_from.is_some(),
            trail,
        });
    }

    /// `channel` is `login` or `envelope`.
    pub fn rejection(
        &self,
        policy: &Arc<Policy>,
        (action, activation): (String, String),
        channel: &str,
    ) {
        let mut trail = Trail::default();
        trail.events.push(Event {
            kind: REJECTED.into(),
            channel: channel.into(),
            ..Event::default()
        });
        self.submit(Record {
            policy: policy.clone(),
            action,
            activation,
            trail,
            was_declassified: false,
        });
    }

    fn submit(&self, record: Record) {
        let Trail { events, written } = &record.trail;
        let has_news = record.was_declassified || !events.is_empty() || !written.is_empty();
        if has_news
            && record.policy.retention().audit_events > 0
            && self.queue.try_send(record).is_err()
        {
            self.metrics.lost.inc();
        }
    }

    /// Gives what waits a moment to be written.
    pub async fn close(self) {
        drop(self.queue);
        let task = self.task.abort_handle();
        if timeout(LONGEST_ATTEMPT, self.task).await.is_err() {
            task.abort();
        }
    }
}

impl Scribe {
    async fn work(mut self, mut records: Receiver<Record>) {
        while let Some(mut record) = records.recv().await {
            let has_written = !record.trail.written.is_empty();
            if !self.persist(&mut record).await {
                self.metrics.lost.inc();
            }
            // Whatever is left is seen to after a later activation.
            let _ = timeout(LONGEST_ATTEMPT, self.tidy(&record, has_written)).await;
        }
    }

    async fn persist(&self, record: &mut Record) -> bool {
        for pause in PAUSES {
            if !pause.is_zero() {
                sleep(pause).await;
            }
            if let Ok(Ok(())) = timeout(LONGEST_ATTEMPT, self.write(record)).await {
                return true;
            }
        }
        false
    }

    /// It goes on from where an earlier attempt ended.
    async fn write(&self, record: &mut Record) -> Result<(), DatabaseError> {
        let (store, trail) = (Store(self.database.clone()), &mut record.trail);
        let everything = record.policy.read_everything();
        while let Some((key, writer)) = trail.written.iter().next() {
            let (key, writer) = (key.clone(), writer.clone());
            if let Some(other) = store.other_facet(&everything, &key, &writer).await? {
                trail.conflict(&writer, other);
            }
            trail.written.remove(&key);
        }
        for event in &mut trail.events {
            (event.action, event.activation) = (record.action.clone(), record.activation.clone());
        }
        if !trail.events.is_empty() {
            Audit(store.0).record_all(&trail.events).await?;
        }
        Ok(())
    }

    async fn tidy(&mut self, record: &Record, has_written: bool) -> Result<(), DatabaseError> {
        let events = record.trail.events.iter();
        let mut kinds: Vec<_> = events
            .map(|event| (&*event.kind, event.repeats + 1))
            .collect();
        kinds.extend(record.was_declassified.then_some((DECLASSIFIED, 1)));
        for (kind, times) in &kinds {
            self.metrics.count_events(kind, times.unsigned_abs());
        }
        let keep = record.policy.retention().audit_events;
        for (kind, _) in kinds {
            let room = self.room.entry(kind.into()).or_default();
            if *room == 0 {
                Audit(self.database.clone())
                    .trim(&record.action, kind, keep)
                    .await?;
            }
            *room = room.checked_sub(1).unwrap_or(keep / 100);
        }
        if has_written
            && Instant::now() >= self.forget_at
            && history::forget_some(&self.database).await?
        {
            self.forget_at = Instant::now() + FORGET_EVERY;
        }
        Ok(())
    }
}
