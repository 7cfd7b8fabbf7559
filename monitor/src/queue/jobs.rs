//! Work that outlives a worker: rows that one worker at a time may claim, for as long as it renews its lease.
//!
//! Every change that a claimed job makes is in a transaction that [holds](Job::hold) the claim. So a
//! worker that has lost its lease may repeat an activation, but can record nothing.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;
use serde::de::DeserializeOwned;
use trapeze_common::BoxError;
use trapeze_policy::{StoredLabel, UnknownLabel};

use crate::clients::openwhisk::THROTTLED;
use crate::database::{ConnectionLease, Database, DatabaseError, Dialect};
use crate::sql;
use trapeze_common::clock::now;

/// A job that runs only when it is woken has this due time.
pub const NEVER: i64 = i64::MAX;

/// A job's `Kind` decides its queue. The names are stored.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    Lanes,
    Shards,
    Threads,
    OneWayRequests,
    Clocks,
    ScheduledRuns,
}

/// A `RetryableError` says why a job must be tried again later.
#[derive(Debug, thiserror::Error)]
pub enum RetryableError {
    #[error("another worker has taken the job over")]
    Superseded,
    #[error("{THROTTLED}")]
    Throttled,
    #[error(transparent)]
    Database(#[from] DatabaseError),
    #[error("a job waits at a label that this worker's policy does not have")]
    UnknownLabel(#[from] UnknownLabel),
    /// Any other cause is for the operator.
    #[error("{0}")]
    Other(BoxError),
}

/// A `Job` is a piece of work that this worker has claimed.
#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub id: String,
    pub label: StoredLabel,
    pub(crate) claim: String,
    pub(crate) memo: Vec<u8>,
    /// This is set once the job's work has reached a label that the log may not read. Every copy shares it.
    pub(crate) is_hidden: Arc<AtomicBool>,
}

pub(crate) struct New<'a, Memo> {
    pub id: &'a str,
    pub application: &'a str,
    pub kind: Kind,
    pub label: &'a StoredLabel,
    pub memo: &'a Memo,
}

impl Kind {
    pub(crate) fn queue(self, application: &str) -> String {
        let kind = match self {
            Self::Lanes => "lanes",
            Self::Shards => "shards",
            Self::Threads => "threads",
            Self::OneWayRequests => "sends",
            Self::Clocks => "clocks",
            Self::ScheduledRuns => "scheduled",
        };
        format!("{application}/{kind}")
    }
}

impl RetryableError {
    pub fn other(cause: impl Into<BoxError>) -> Self {
        Self::Other(cause.into())
    }
}

impl From<serde_json::Error> for RetryableError {
    /// Drops the parser's own text, which could quote the data.
    fn from(_: serde_json::Error) -> Self {
        Self::other("a job's saved state cannot be read; a newer Trapeze may have written it")
    }
}

/// Makes a job that is due now, unless there is one. Either way its row is locked.
pub(crate) async fn ensure(
    lease: &mut ConnectionLease<'_>,
    job: New<'_, impl Serialize>,
) -> Result<(), RetryableError> {
    ensure_due(lease, job, now()).await
}

pub(crate) async fn ensure_due(
    lease: &mut ConnectionLease<'_>,
    job: New<'_, impl Serialize>,
    due: i64,
) -> Result<(), RetryableError> {
    let (queue, memo) = (
        job.kind.queue(job.application),
        serde_json::to_vec(job.memo)?,
    );
    let insert = sql!(
        "INSERT INTO jobs (id, queue, label, due, worker, claim, woken, memo) \
         VALUES (?, ?, ?, ?, '', '', 0, ?)",
        job.id,
        &*queue,
        job.label.as_str(),
        due,
        &*memo
    );
    let unless_there = sql!(match lease.dialect() {
        Dialect::MySql => " ON DUPLICATE KEY UPDATE woken = woken",
        _ => " ON CONFLICT (id) DO UPDATE SET woken = jobs.woken",
    });
    lease.execute(insert.then(unless_there)).await?;
    Ok(())
}

/// Makes a job due now or, if it is claimed, as soon as it is released.
pub(crate) async fn wake(lease: &mut ConnectionLease<'_>, id: &str) -> Result<(), DatabaseError> {
    let now = now();
    let update = sql!(
        "UPDATE jobs SET woken = 1, due = CASE WHEN claim = '' AND due > ? THEN ? ELSE due END \
         WHERE id = ?",
        now,
        now,
        id
    );
    lease.execute(update).await.map(drop)
}

/// Returns a job that was due by `since`, and makes it due at `until`. This is for a proxy, which can renew
/// no lease.
pub(crate) async fn postpone_one(
    database: &Database,
    queue: &str,
    since: i64,
    until: i64,
) -> Result<Option<String>, DatabaseError> {
    let select = sql!(
        "SELECT id FROM jobs WHERE queue = ? AND due <= ? ORDER BY due LIMIT 1",
        queue,
        since
    );
    let Some(row) = database.fetch(select).await?.pop() else {
        return Ok(None);
    };
    let id = row.text(0)?;
    let update = sql!(
        "UPDATE jobs SET due = ?, worker = '', claim = '' WHERE id = ? AND due <= ?",
        until,
        &*id,
        since
    );
    Ok((database.execute(update).await? > 0).then_some(id))
}

pub(crate) async fn memo_of<Memo: DeserializeOwned>(
    lease: &mut ConnectionLease<'_>,
    id: &str,
) -> Result<Option<Memo>, RetryableError> {
    let select = sql!("SELECT memo FROM jobs WHERE id = ?", id);
    match lease.fetch(select).await?.first() {
        Some(row) => Ok(Some(serde_json::from_slice(row.bytes(0)?)?)),
        None => Ok(None),
    }
}

pub(crate) async fn remove(lease: &mut ConnectionLease<'_>, id: &str) -> Result<(), DatabaseError> {
    let delete = sql!("DELETE FROM jobs WHERE id = ?", id);
    lease.execute(delete).await.map(drop)
}

pub(crate) async fn is_empty(database: &Database, queue: &str) -> Result<bool, DatabaseError> {
    let select = sql!("SELECT id FROM jobs WHERE queue = ? LIMIT 1", queue);
    Ok(database.fetch(select).await?.is_empty())
}

/// Lets other workers have at once what `worker` has claimed.
pub async fn hand_over(database: &Database, worker: &str) -> Result<(), DatabaseError> {
    let update = sql!(
        "UPDATE jobs SET due = ?, worker = '', claim = '' WHERE worker = ?",
        now(),
        worker
    );
    database.execute(update).await.map(drop)
}

impl Job {
    pub fn memo<Memo: DeserializeOwned>(&self) -> Result<Memo, RetryableError> {
        Ok(serde_json::from_slice(&self.memo)?)
    }

    /// Begins a transaction that holds the claim.
    pub async fn begin<'a>(
        &self,
        database: &'a Database,
    ) -> Result<ConnectionLease<'a>, RetryableError> {
        let mut lease = database.transaction().await?;
        self.hold(&mut lease).await?;
        Ok(lease)
    }

    /// Keeps the job from others until the transaction ends.
    pub async fn hold(&self, lease: &mut ConnectionLease<'_>) -> Result<(), RetryableError> {
        let lock = sql!(
            "UPDATE jobs SET woken = woken WHERE id = ? AND claim = ?",
            &*self.id,
            &*self.claim
        );
        match lease.execute(lock).await? {
            0 => Err(RetryableError::Superseded),
            _ => Ok(()),
        }
    }

    /// Saves `memo`, and commits. The job stays claimed.
    pub async fn save(
        &self,
        mut lease: ConnectionLease<'_>,
        memo: &(impl Serialize + Sync),
    ) -> Result<(), RetryableError> {
        let memo = serde_json::to_vec(memo)?;
        let update = sql!("UPDATE jobs SET memo = ? WHERE id = ?", &*memo, &*self.id);
        lease.execute(update).await?;
        Ok(lease.commit().await?)
    }

    /// Saves `label` and `memo`, and commits. The job goes on at `due`, or when it is woken.
    pub async fn release(
        &self,
        mut lease: ConnectionLease<'_>,
        due: i64,
        memo: &(impl Serialize + Sync),
    ) -> Result<(), RetryableError> {
        let memo = serde_json::to_vec(memo)?;
        let update = sql!(
            "UPDATE jobs SET due = CASE WHEN woken = 1 THEN ? ELSE ? END, worker = '', claim = '', \
             label = ?, memo = ? WHERE id = ?",
            now().min(due),
            due,
            self.label.as_str(),
            &*memo,
            &*self.id
        );
        lease.execute(update).await?;
        Ok(lease.commit().await?)
    }

    /// Removes the job, and commits.
    pub async fn finish(&self, mut lease: ConnectionLease<'_>) -> Result<(), RetryableError> {
        remove(&mut lease, &self.id).await?;
        Ok(lease.commit().await?)
    }
}
