//! Claims the jobs of one kind as they come due, runs them, and renews their leases.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep};

use super::Worker;
use super::back_off::BackOff;
use super::jobs::{Job, Kind, Setback};
use crate::clock::{milliseconds, now};
use crate::database::Database;
use crate::random::random_id;
use crate::sql;

const FIRST_POLL: Duration = Duration::from_millis(10);
const SLOWEST_POLL: Duration = Duration::from_millis(200);
const AFTER_THROTTLING: Duration = Duration::from_millis(250);
const AFTER_A_SETBACK: Duration = Duration::from_secs(1);
/// The same setback is noted no more often.
const QUIET_TIME: Duration = Duration::from_secs(60);

struct Queue<'a> {
    worker: &'a Worker,
    name: String,
    calls_actions: bool,
    /// Without their memos.
    running: HashMap<Id, Job>,
    renewed: Instant,
    noted: HashMap<String, Instant>,
    back_off: BackOff,
}

/// `step` must release or finish its job, unless it fails. This never returns.
pub(crate) async fn serve<Step>(worker: &Arc<Worker>, kind: Kind, step: impl Fn(Job) -> Step)
where
    Step: Future<Output = Result<(), Setback>> + Send + 'static,
{
    let mut queue = Queue {
        worker,
        name: kind.queue(&worker.deployment().application.name),
        calls_actions: matches!(kind, Kind::Lanes | Kind::Threads),
        running: HashMap::new(),
        renewed: Instant::now(),
        noted: HashMap::new(),
        back_off: BackOff::default(),
    };
    let (mut tasks, mut pause) = (JoinSet::new(), FIRST_POLL);
    loop {
        let start = |job| tasks.spawn(step(job)).id();
        pause = match queue.tend(start).await {
            Ok(true) => FIRST_POLL,
            Ok(false) => SLOWEST_POLL.min(pause * 2),
            Err(setback) => {
                queue.note("public", &setback);
                AFTER_A_SETBACK
            }
        };
        let mut ended = tokio::select! {
            Some(ended) = tasks.join_next_with_id() => Some(ended),
            () = sleep(pause.min(worker.lease / 4)) => None,
        };
        while let Some(task) = ended {
            let (id, outcome) = task.unwrap_or_else(|bug| (bug.id(), Err(Setback::other(bug))));
            queue.conclude(id, outcome).await;
            pause = FIRST_POLL;
            ended = tasks.try_join_next_with_id();
        }
    }
}

impl Queue<'_> {
    fn database(&self) -> &Database {
        &self.worker.deployment().database
    }

    /// Says whether it started any job.
    async fn tend(&mut self, mut start: impl FnMut(Job) -> Id) -> Result<bool, Setback> {
        if self.renewed.elapsed() >= self.worker.lease / 4 {
            self.renewed = Instant::now();
            self.renew().await?;
        }
        let mut has_started = false;
        for (id, label) in self.due().await? {
            if self.crowded_labels().contains(&&*label) {
                continue;
            }
            if let Some(job) = self.claim(id).await? {
                let held = Job {
                    memo: Vec::new(),
                    ..job.clone()
                };
                self.running.insert(start(job), held);
                let count = usize::from(self.calls_actions);
                self.worker.pace.running.fetch_add(count, Ordering::Relaxed);
                has_started = true;
            }
        }
        Ok(has_started)
    }

    fn capacity(&self) -> usize {
        match self.calls_actions {
            true => self.worker.concurrency.min(self.worker.pace.limit()),
            false => self.worker.concurrency,
        }
    }

    /// No label gets more than half of the worker, so that its slow jobs do not hold up the others'.
    fn crowded_labels(&self) -> Vec<&str> {
        let mut counts = HashMap::<&str, usize>::new();
        for job in self.running.values() {
            *counts.entry(&job.label).or_default() += 1;
        }
        counts.retain(|_, count| *count >= self.capacity() / 2);
        counts.into_keys().collect()
    }

    /// The id and label of each.
    async fn due(&self) -> Result<Vec<(String, String)>, Setback> {
        let mut room = self.worker.concurrency.saturating_sub(self.running.len());
        if self.calls_actions {
            let pace = &self.worker.pace;
            let shared = (pace.limit()).saturating_sub(pace.running.load(Ordering::Relaxed));
            // Neither streams nor workflows can keep the others out.
            room = room.min(shared.max(self.running.is_empty().into()));
        }
        if room == 0 {
            return Ok(Vec::new());
        }
        let mut select = sql!(
            "SELECT id, label FROM jobs WHERE queue = ? AND due <= ?",
            &*self.name,
            now()
        );
        for label in self.crowded_labels() {
            select = select.then(sql!(" AND label <> ?", label));
        }
        let select = select.then(sql!(" ORDER BY due LIMIT ?", room as i64));
        let rows = self.database().fetch(select).await?;
        (rows.iter().map(|row| Ok((row.text(0)?, row.text(1)?)))).collect()
    }

    async fn claim(&self, id: String) -> Result<Option<Job>, Setback> {
        let claim = random_id().map_err(Setback::other)?;
        let update = sql!(
            "UPDATE jobs SET due = ?, worker = ?, claim = ?, woken = 0 WHERE id = ? AND due <= ?",
            self.end_of_lease(),
            &*self.worker.id,
            &*claim,
            &*id,
            now()
        );
        let mut lease = self.database().lease().await?;
        if lease.execute(update).await? == 0 {
            return Ok(None);
        }
        let select = sql!(
            "SELECT label, memo FROM jobs WHERE id = ? AND claim = ?",
            &*id,
            &*claim
        );
        let Some(row) = lease.fetch(select).await?.pop() else {
            return Ok(None);
        };
        Ok(Some(Job {
            id,
            claim,
            label: row.text(0)?,
            memo: row.bytes(1)?.into(),
        }))
    }

    /// One row at a time, so that it cannot deadlock with a transaction that locks several.
    async fn renew(&self) -> Result<(), Setback> {
        for job in self.running.values() {
            let update = sql!(
                "UPDATE jobs SET due = ? WHERE id = ? AND claim = ?",
                self.end_of_lease(),
                &*job.id,
                &*job.claim
            );
            self.database().execute(update).await?;
        }
        Ok(())
    }

    fn end_of_lease(&self) -> i64 {
        now().saturating_add(milliseconds(self.worker.lease))
    }

    async fn conclude(&mut self, task: Id, outcome: Result<(), Setback>) {
        let count = usize::from(self.calls_actions);
        self.worker.pace.running.fetch_sub(count, Ordering::Relaxed);
        let Some(job) = self.running.remove(&task) else {
            return;
        };
        let Err(setback) = outcome else {
            self.back_off.forget(&job.id);
            return;
        };
        let wait = match setback {
            Setback::Superseded => return,
            Setback::Throttled => AFTER_THROTTLING,
            Setback::Database(_) => AFTER_A_SETBACK,
            // It may last, and each attempt may run the first steps of a sequence again.
            Setback::Other(_) => self.back_off.next_wait(&job.id),
        };
        self.note(&job.label, &setback);
        let postpone = sql!(
            "UPDATE jobs SET due = ?, worker = '', claim = '' WHERE id = ? AND claim = ?",
            now() + milliseconds(wait),
            &*job.id,
            &*job.claim
        );
        // Otherwise the lease runs out.
        let _ = self.database().execute(postpone).await;
    }

    fn note(&mut self, label: &str, setback: &Setback) {
        let policy = &self.worker.deployment().policy;
        // That a label has been removed is the operator's own doing.
        let label = policy.label(label);
        let label = label.unwrap_or_else(|_| trapeze_policy::Label::public());
        if policy.log(&label).is_err() {
            return;
        }
        let text = format!("{setback}; the worker will try again");
        self.noted.retain(|_, when| when.elapsed() < QUIET_TIME);
        if !self.noted.contains_key(&text) {
            self.worker.note(&label, &text);
            self.noted.insert(text, Instant::now());
        }
    }
}
