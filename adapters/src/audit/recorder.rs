//! Writes the audit after each activation's answer, whose time must not show what was found.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::sync::oneshot;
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
    /// Of the action and the activation.
    names: (String, String),
    trail: Trail,
    /// Its event is in the audit already.
    was_declassified: bool,
    /// It is dropped once the record has been dealt with.
    _done: Option<oneshot::Sender<()>>,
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

    /// What it gives need not be awaited. It ends once the events are written, or that has taken too long.
    pub fn activation(&self, session: &Session) -> impl Future<Output = ()> + use<> {
        let (done, written) = oneshot::channel();
        let (origin, trail) = (session.origin(), session.take_trail());
        self.submit(Record {
            policy: session.services().policy.clone(),
            names: (origin.action.clone(), origin.activation.clone()),
            _done: Some(done),
            was_declassified: origin.declassified_from.is_some(),
            trail,
        });
        async { drop(timeout(LONGEST_ATTEMPT, written).await) }
    }

    /// `channel` is `login` or `envelope`.
    pub fn rejection(&self, policy: &Arc<Policy>, names: (String, String), channel: &str) {
        let mut trail = Trail::default();
        trail.events.push(Event {
            kind: REJECTED.into(),
            channel: channel.into(),
            ..Event::default()
        });
        self.submit(Record {
            policy: policy.clone(),
            names,
            _done: None,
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
            // First, so that no number of writes can hold them back.
            let mut is_whole = self.persist(&mut record.trail.events, &record.names).await;
            let has_written = !record.trail.written.is_empty();
            let mut conflicts = self.find_conflicts(&mut record, &records).await;
            is_whole &= self.persist(&mut conflicts, &record.names).await;
            record.trail.events.append(&mut conflicts);
            self.metrics.lost.inc_by(u64::from(!is_whole));
            // Whatever is left is seen to after a later activation.
            let _ = timeout(LONGEST_ATTEMPT, self.tidy(&record, has_written)).await;
        }
    }

    async fn persist(&self, events: &mut [Event], names: &(String, String)) -> bool {
        if events.is_empty() {
            return true;
        }
        for event in &mut *events {
            (event.action, event.activation) = names.clone();
        }
        let audit = Audit(self.database.clone());
        for pause in PAUSES {
            if !pause.is_zero() {
                sleep(pause).await;
            }
            if let Ok(Ok(())) = timeout(LONGEST_ATTEMPT, audit.record_all(events)).await {
                return true;
            }
        }
        false
    }

    /// It gives up on the rest of the keys rather than have `waiting` overflow.
    async fn find_conflicts(&self, record: &mut Record, waiting: &Receiver<Record>) -> Vec<Event> {
        let (store, everything) = (
            Store(self.database.clone()),
            record.policy.read_everything(),
        );
        let (mut found, mut is_failing) = (Trail::default(), false);
        for (key, writer) in record.trail.written.drain() {
            if !is_failing && waiting.len() < WAITING / 2 {
                let looking = timeout(
                    LONGEST_ATTEMPT,
                    store.other_facet(&everything, &key, &writer),
                );
                if let Ok(Ok(other)) = looking.await {
                    other
                        .into_iter()
                        .for_each(|other| found.conflict(&writer, other));
                    continue;
                }
            }
            is_failing = true;
            found.unchecked(&writer);
        }
        found.events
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
                    .trim(&record.names.0, kind, keep)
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
