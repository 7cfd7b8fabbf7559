//! Writes the audit while each activation lasts. Its container may be paused or removed at the answer.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use trapeze_policy::Policy;

use crate::audit::{Audit, DECLASSIFIED, Event, Finding, Progress, REJECTED};
use crate::context::Context;
use crate::database::{Database, DatabaseError};
use crate::metrics::Metrics;
use crate::store::history;

/// The events of at most this many activations may wait for a store that is down. Later ones are counted as
/// lost.
const WAITING: usize = 64;
const LONGEST_ATTEMPT: Duration = Duration::from_secs(2);
/// Events gather for this long before they are written. Most activations end within this, and their events
/// then take one statement.
const GATHERING: Duration = Duration::from_millis(50);
const FORGET_EVERY: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Recorder {
    database: Database,
    metrics: Arc<Metrics>,
    /// This task writes the events of the activation under way as they happen.
    follower: Option<JoinHandle<()>>,
    /// These events of earlier activations are not all written yet.
    waiting: VecDeque<(Vec<Event>, Progress)>,
    /// These groups of events are due to be trimmed. An action, a kind and a user name each group.
    to_trim: BTreeSet<[String; 3]>,
    has_written: bool,
    forget_at: Instant,
}

impl Recorder {
    pub fn new(database: Database, metrics: Arc<Metrics>) -> Self {
        Self {
            database,
            metrics,
            follower: None,
            waiting: VecDeque::new(),
            to_trim: BTreeSet::new(),
            has_written: false,
            forget_at: Instant::now(),
        }
    }

    /// Writes the context's events as they happen, so that nothing the code does to its container can erase
    /// them.
    pub fn follow(&mut self, cx: &Arc<Context>) {
        let (cx, news) = (cx.clone(), cx.trail().news.clone());
        let follower = tokio::spawn(async move {
            loop {
                news.notified().await;
                sleep(GATHERING).await;
                // It is tried again at the end.
                let _ = timeout(LONGEST_ATTEMPT, cx.write_trail()).await;
            }
        });
        self.follower.replace(follower).inspect(JoinHandle::abort);
    }

    /// Takes over what is left of an activation's events, for [`write`](Self::write).
    /// A statement that is under way has until `limit` to end.
    pub async fn take(&mut self, cx: &Context, limit: Instant) {
        let _ = timeout_at(limit, cx.audited.lock()).await;
        self.follower.take().inspect(JoinHandle::abort);
        let progress = std::mem::take(&mut *cx.audited.lock().await);
        let user = cx.provenance().user_name();
        let trail = std::mem::take(&mut *cx.trail());
        self.has_written |= trail.watch.is_some();
        let (policy, provenance) = (cx.policy(), cx.provenance());
        if policy.retention().audit_events == 0 {
            return;
        }
        if let Some(watch) = &trail.watch {
            // Even if none was found, or the time to trim them would show that.
            for finding in Finding::ALL {
                self.count(
                    policy,
                    [&provenance.action, finding.kind(), &user],
                    watch.take(finding),
                );
            }
        }
        if provenance.declassified_from.is_some() {
            self.count(policy, [&provenance.action, DECLASSIFIED, &user], 1);
        }
        self.add(policy, trail.events_of(provenance), progress);
    }

    /// Queues the event for a refused caller. `channel` is `login` or `envelope`.
    pub fn rejection(&mut self, policy: &Policy, action: &str, activation: &str, channel: &str) {
        let event = Event {
            kind: REJECTED.into(),
            action: action.into(),
            activation: activation.into(),
            channel: channel.into(),
            ..Event::default()
        };
        if policy.retention().audit_events > 0 {
            self.add(policy, vec![event], Progress::default());
        }
    }

    fn add(&mut self, policy: &Policy, events: Vec<Event>, progress: Progress) {
        for event in &events {
            let times = event.repeats.unsigned_abs() + 1;
            self.count(policy, [&event.action, &event.kind, &event.user], times);
        }
        if progress.is_complete(&events) {
            return;
        }
        match self.waiting.len() < WAITING {
            true => self.waiting.push_back((events, progress)),
            false => drop(self.metrics.lost.inc()),
        }
    }

    /// Counts events in the metrics, and now and then marks their group for trimming. Doing that by chance
    /// needs no memory of each user, and lets about a hundredth more gather.
    fn count(&mut self, policy: &Policy, share: [&str; 3], times: u64) {
        if times > 0 {
            self.metrics.count_events(share[1], times);
        }
        let odds = policy.retention().audit_events / 100 + 1;
        if getrandom::u32().unwrap_or(0).is_multiple_of(odds) && self.to_trim.len() < WAITING {
            self.to_trim.insert(share.map(String::from));
        }
    }

    /// Writes the events that are waiting. What the store has not taken by `limit` waits for the next
    /// activation.
    pub async fn write(&mut self, limit: Instant) {
        let audit = Audit(self.database.clone());
        let limit = limit.min(Instant::now() + LONGEST_ATTEMPT);
        while let Some((events, progress)) = self.waiting.front_mut() {
            let Ok(Ok(())) = timeout_at(limit, progress.complete(&audit, events)).await else {
                return;
            };
            self.waiting.pop_front();
        }
    }

    /// Drops old events and history. What is not done by `limit` is left for the next activation.
    pub async fn tidy(&mut self, policy: &Policy, limit: Instant) {
        let limit = limit.min(Instant::now() + LONGEST_ATTEMPT);
        if Instant::now() < limit && self.waiting.is_empty() {
            let _ = timeout_at(limit, self.drop_old(policy)).await;
        }
    }

    async fn drop_old(&mut self, policy: &Policy) -> Result<(), DatabaseError> {
        let audit = Audit(self.database.clone());
        while let Some(share) = self.to_trim.first() {
            audit.trim(share, policy.retention().audit_events).await?;
            self.to_trim.pop_first();
        }
        if self.has_written && Instant::now() >= self.forget_at {
            if history::forget_some(&self.database).await? {
                self.forget_at = Instant::now() + FORGET_EVERY;
            }
            self.has_written = false;
        }
        Ok(())
    }
}
