//! Claims the jobs of one kind as they come due, runs them, and renews their leases.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep};

use super::Worker;
use super::failures::Failures;
use crate::database::Database;
use crate::queue::jobs::{Job, Kind, RetryableError};
use crate::sql;
use trapeze_common::back_off::BackOff;
use trapeze_common::clock::{milliseconds, now};
use trapeze_common::random::random_id;

const POLLS: BackOff = BackOff::new(Duration::from_millis(10), Duration::from_millis(200));
const AFTER_THROTTLING: Duration = Duration::from_millis(250);
const AFTER_AN_ERROR: Duration = Duration::from_secs(1);
/// Two log lines about the same error are at least this far apart.
const QUIET_TIME: Duration = Duration::from_secs(60);

struct Queue<'a> {
    worker: &'a Worker,
    kind: Kind,
    name: String,
    calls_actions: bool,
    /// These jobs are running. They are kept without their memos.
    running: HashMap<Id, Job>,
    renewed: Instant,
    noted: HashMap<String, Instant>,
    failures: Failures,
}

impl Worker {
    /// Claims each job of this kind as it comes due, and gives it to `step`, which must release or finish the
    /// job unless it fails. This never returns.
    pub(crate) async fn serve<Step>(&self, kind: Kind, step: impl Fn(Job) -> Step)
    where
        Step: Future<Output = Result<(), RetryableError>> + Send + 'static,
    {
        let mut queue = Queue {
            worker: self,
            kind,
            name: kind.queue(&self.deployment().application.name),
            calls_actions: matches!(kind, Kind::Lanes | Kind::Threads | Kind::ScheduledRuns),
            running: HashMap::new(),
            renewed: Instant::now(),
            noted: HashMap::new(),
            failures: Failures::default(),
        };
        let (mut tasks, mut idle_polls) = (JoinSet::new(), 0_u32);
        loop {
            let start = |job| tasks.spawn(step(job)).id();
            let polled = queue.poll(start).await;
            idle_polls = match polled {
                Ok(true) => 0,
                Ok(false) => idle_polls.saturating_add(1),
                Err(_) => u32::MAX,
            };
            let mut pause = POLLS.wait(idle_polls);
            if let Err(error) = polled {
                queue.announce(&error);
                pause = AFTER_AN_ERROR;
            }
            let mut ended = tokio::select! {
                Some(ended) = tasks.join_next_with_id() => Some(ended),
                () = sleep(pause.min(self.settings.lease / 4)) => None,
            };
            while let Some(task) = ended {
                let (id, outcome) =
                    task.unwrap_or_else(|bug| (bug.id(), Err(RetryableError::other(bug))));
                queue.conclude(id, outcome).await;
                idle_polls = 0;
                ended = tasks.try_join_next_with_id();
            }
        }
    }
}

impl Queue<'_> {
    fn database(&self) -> &Database {
        self.worker.database()
    }

    /// Renews the leases if it is time, and starts the jobs that are due. Says whether it started any.
    async fn poll(&mut self, mut start: impl FnMut(Job) -> Id) -> Result<bool, RetryableError> {
        if self.renewed.elapsed() >= self.worker.settings.lease / 4 {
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
                self.worker
                    .concurrency
                    .running
                    .fetch_add(count, Ordering::Relaxed);
                has_started = true;
            }
        }
        Ok(has_started)
    }

    fn capacity(&self) -> usize {
        match self.calls_actions {
            true => self
                .worker
                .settings
                .concurrency
                .min(self.worker.concurrency.limit()),
            false => self.worker.settings.concurrency,
        }
    }

    /// Returns the labels that may start no more jobs. No label gets more than half of the worker, so that
    /// its slow jobs do not hold up the others'.
    fn crowded_labels(&self) -> Vec<&str> {
        let mut counts = HashMap::<&str, usize>::new();
        for job in self.running.values() {
            *counts.entry(job.label.as_str()).or_default() += 1;
        }
        counts.retain(|_, count| *count >= self.capacity() / 2);
        counts.into_keys().collect()
    }

    /// Returns the id and label of each job that is due and has room.
    async fn due(&self) -> Result<Vec<(String, String)>, RetryableError> {
        let mut room = self
            .worker
            .settings
            .concurrency
            .saturating_sub(self.running.len());
        if self.calls_actions {
            let concurrency = &self.worker.concurrency;
            let shared =
                (concurrency.limit()).saturating_sub(concurrency.running.load(Ordering::Relaxed));
            // No kind of job can keep the others out.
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

    async fn claim(&self, id: String) -> Result<Option<Job>, RetryableError> {
        let claim = random_id().map_err(RetryableError::other)?;
        let update = sql!(
            "UPDATE jobs SET due = ?, worker = ?, claim = ?, woken = 0 WHERE id = ? AND due <= ?",
            self.end_of_lease(),
            &*self.worker.settings.id,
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
            label: row.label(0)?,
            memo: row.bytes(1)?.into(),
            is_hidden: Default::default(),
        }))
    }

    /// Renews the leases one row at a time, so that it cannot deadlock with a transaction that locks several.
    async fn renew(&self) -> Result<(), RetryableError> {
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
        now().saturating_add(milliseconds(self.worker.settings.lease))
    }

    async fn conclude(&mut self, task: Id, outcome: Result<(), RetryableError>) {
        let count = usize::from(self.calls_actions);
        self.worker
            .concurrency
            .running
            .fetch_sub(count, Ordering::Relaxed);
        let Some(job) = self.running.remove(&task) else {
            return;
        };
        let Err(error) = outcome else {
            self.failures.forget(&job.id);
            return;
        };
        let wait = match error {
            RetryableError::Superseded => return,
            RetryableError::Throttled => AFTER_THROTTLING,
            RetryableError::Database(_) => AFTER_AN_ERROR,
            // It may last, and each attempt may run the first steps of a sequence again.
            RetryableError::Other(_) | RetryableError::UnknownLabel(_) => {
                self.failures.next_wait(&job.id)
            }
        };
        self.note(&job, &error);
        let postpone = sql!(
            "UPDATE jobs SET due = ?, worker = '', claim = '' WHERE id = ? AND claim = ?",
            now() + milliseconds(wait),
            &*job.id,
            &*job.claim
        );
        // Otherwise the lease runs out.
        let _ = self.database().execute(postpone).await;
    }

    fn note(&mut self, job: &Job, error: &RetryableError) {
        let policy = self.worker.policy();
        // A shard or a clock has no label, and that a label has been removed is the operator's own doing.
        let is_unlabelled = matches!(self.kind, Kind::Shards | Kind::Clocks)
            || matches!(error, RetryableError::UnknownLabel(_))
                && policy.resolve(&job.label).is_err();
        let may_log = policy.may_log_stored(&job.label) && !job.is_hidden.load(Ordering::Relaxed);
        if is_unlabelled || may_log {
            self.announce(error);
        }
    }

    fn announce(&mut self, error: &RetryableError) {
        let text = format!("{error}; the worker will try again");
        self.noted.retain(|_, when| when.elapsed() < QUIET_TIME);
        if !self.noted.contains_key(&text) {
            self.worker.announce(&text);
            self.noted.insert(text, Instant::now());
        }
    }
}
