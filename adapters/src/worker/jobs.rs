//! Work that outlives a worker: rows that one worker at a time may claim, for as long as it renews its lease.
//!
//! Every change that a claimed job makes is in a transaction that [holds](Job::hold) the claim. So a
//! worker that has lost its lease may repeat an activation, but can record nothing.

use aws_lc_rs::digest::{SHA256, digest};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::clock::now;
use crate::database::{Database, DatabaseError, Dialect, Lease};
use crate::invoke::CallError;
use crate::sql;

/// The time of a job that runs only when it is woken.
pub(crate) const NEVER: i64 = i64::MAX;

/// The names are stored.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    Lanes,
    Shards,
    Threads,
    Sends,
}

/// Why a job must be tried again later.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Setback {
    #[error("another worker has taken the job over")]
    Superseded,
    #[error("OpenWhisk has too many activations just now")]
    Throttled,
    #[error(transparent)]
    Database(#[from] DatabaseError),
    /// For the operator.
    #[error("{0}")]
    Other(String),
}

/// A job that this worker has claimed.
#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub id: String,
    pub label: String,
    pub(super) claim: String,
    pub(super) memo: Vec<u8>,
}

pub(crate) struct New<'a, Memo> {
    pub id: &'a str,
    pub application: &'a str,
    pub kind: Kind,
    pub label: &'a str,
    pub memo: &'a Memo,
}

impl Kind {
    pub(super) fn queue(self, application: &str) -> String {
        let kind = match self {
            Self::Lanes => "lanes",
            Self::Shards => "shards",
            Self::Threads => "threads",
            Self::Sends => "sends",
        };
        format!("{application}/{kind}")
    }
}

impl Setback {
    pub fn other(cause: impl std::fmt::Display) -> Self {
        Self::Other(cause.to_string())
    }
}

impl From<serde_json::Error> for Setback {
    /// The parser's own text could quote the data.
    fn from(_: serde_json::Error) -> Self {
        Self::other("a job's saved state cannot be read; a newer Trapeze may have written it")
    }
}

impl From<trapeze_policy::LabelError> for Setback {
    fn from(_: trapeze_policy::LabelError) -> Self {
        Self::other("a job waits at a label that this worker's policy does not have")
    }
}

impl From<CallError> for Setback {
    fn from(error: CallError) -> Self {
        match error {
            CallError::Throttled | CallError::NoContainer => Self::Throttled,
            other => Self::other(other),
        }
    }
}

/// The same `parts` always give the same id, in every release.
pub(crate) fn id_of(parts: &[&str]) -> String {
    let spelled = serde_json::json!(parts).to_string();
    hex::encode(digest(&SHA256, spelled.as_bytes()))
}

/// Makes a job that is due now, unless there is one. Either way its row is locked.
pub(crate) async fn ensure(
    lease: &mut Lease<'_>,
    job: New<'_, impl Serialize>,
) -> Result<(), Setback> {
    ensure_due(lease, job, now()).await
}

pub(crate) async fn ensure_due(
    lease: &mut Lease<'_>,
    job: New<'_, impl Serialize>,
    due: i64,
) -> Result<(), Setback> {
    let (queue, memo) = (
        job.kind.queue(job.application),
        serde_json::to_vec(job.memo)?,
    );
    let insert = sql!(
        "INSERT INTO jobs (id, queue, label, due, worker, claim, woken, memo) \
         VALUES (?, ?, ?, ?, '', '', 0, ?)",
        job.id,
        &*queue,
        job.label,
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
pub(crate) async fn wake(lease: &mut Lease<'_>, id: &str) -> Result<(), DatabaseError> {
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

/// For somebody who can renew no lease: gives a job that was due by `since`, and makes it due at `until`.
pub(crate) async fn postpone_one(
    database: &Database,
    (application, kind): (&str, Kind),
    (since, until): (i64, i64),
) -> Result<Option<String>, DatabaseError> {
    let queue = kind.queue(application);
    let select = sql!(
        "SELECT id FROM jobs WHERE queue = ? AND due <= ? ORDER BY due LIMIT 1",
        &*queue,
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
    lease: &mut Lease<'_>,
    id: &str,
) -> Result<Option<Memo>, Setback> {
    let select = sql!("SELECT memo FROM jobs WHERE id = ?", id);
    match lease.fetch(select).await?.first() {
        Some(row) => Ok(Some(serde_json::from_slice(row.bytes(0)?)?)),
        None => Ok(None),
    }
}

pub(crate) async fn remove(lease: &mut Lease<'_>, id: &str) -> Result<(), DatabaseError> {
    let delete = sql!("DELETE FROM jobs WHERE id = ?", id);
    lease.execute(delete).await.map(drop)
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
    pub fn memo<Memo: DeserializeOwned>(&self) -> Result<Memo, Setback> {
        Ok(serde_json::from_slice(&self.memo)?)
    }

    /// A transaction that holds the claim.
    pub async fn begin<'a>(&self, database: &'a Database) -> Result<Lease<'a>, Setback> {
        let mut lease = database.transaction().await?;
        self.hold(&mut lease).await?;
        Ok(lease)
    }

    /// Keeps the job from others until the transaction ends.
    pub async fn hold(&self, lease: &mut Lease<'_>) -> Result<(), Setback> {
        let lock = sql!(
            "UPDATE jobs SET woken = woken WHERE id = ? AND claim = ?",
            &*self.id,
            &*self.claim
        );
        match lease.execute(lock).await? {
            0 => Err(Setback::Superseded),
            _ => Ok(()),
        }
    }

    /// Saves `label` and `memo`, and commits. The job goes on at `due`, or when it is woken.
    pub async fn release(
        &self,
        mut lease: Lease<'_>,
        due: i64,
        memo: &(impl Serialize + Sync),
    ) -> Result<(), Setback> {
        let memo = serde_json::to_vec(memo)?;
        let update = sql!(
            "UPDATE jobs SET due = CASE WHEN woken = 1 THEN ? ELSE ? END, worker = '', claim = '', \
             label = ?, memo = ? WHERE id = ?",
            now().min(due),
            due,
            &*self.label,
            &*memo,
            &*self.id
        );
        lease.execute(update).await?;
        Ok(lease.commit().await?)
    }

    /// Removes the job, and commits.
    pub async fn finish(&self, mut lease: Lease<'_>) -> Result<(), Setback> {
        remove(&mut lease, &self.id).await?;
        Ok(lease.commit().await?)
    }
}
