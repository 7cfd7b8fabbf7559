//! The journal of one-way requests in the database. An activation's requests are one job, and are stored as
//! the pieces of one blob with the job's id.
//!
//! A piece's chunk 0 is the request's head. It is written last, so a request that has one is whole.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use http_body_util::BodyExt;
use serde::{Deserialize, Serialize};
use trapeze_policy::StoredLabel;

use super::jobs::{self, Kind, New};
use crate::database::{Database, DatabaseError, Statement};
use crate::sql;
use crate::store::loose;
use trapeze_common::clock::now_in_seconds;

/// Stored requests are kept for this long. They count towards a quota for an hour less, as any loose blob
/// does.
const KEPT_SECONDS: i64 = 25 * 3600;
const CHUNK_BYTES: usize = 256 * 1024;

pub(crate) type JournalError = trapeze_common::BoxError;

/// A `Head` holds all of a one-way request but its body, as it is stored.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Head {
    /// The request was sent at this label.
    pub label: StoredLabel,
    pub method: String,
    pub headers: Vec<(String, Vec<u8>)>,
    pub to: To,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum To {
    Origin {
        is_https: bool,
        authority: String,
        target: String,
        /// This action made the request. Earlier versions did not store it.
        #[serde(default)]
        action: String,
    },
    Bucket {
        name: String,
        key: String,
        query: BTreeMap<String, String>,
    },
}

pub(crate) struct StorableRequest {
    pub head: Head,
    /// This function gives the body from its start.
    pub body: Box<dyn Fn() -> reqwest::Body + Send + Sync>,
}

/// A `Journal` records which of a job's requests have left.
#[derive(Debug)]
pub(crate) struct Journal {
    pub job: String,
    numbers: Mutex<Numbers>,
}

#[derive(Debug, Default)]
struct Numbers {
    owed: BTreeSet<u32>,
    /// These requests have left, and are still in the database.
    sent: BTreeSet<u32>,
    /// This says whether the journal has stopped taking requests.
    is_closed: bool,
    is_gone: bool,
    /// These lines are for the log, and come from requests that ended after their activation's log did.
    notes: Vec<String>,
}

/// `Contents` reads the body of a stored request, a chunk at a time.
pub(crate) struct Contents<'a> {
    database: &'a Database,
    job: &'a str,
    piece: String,
    chunk: i64,
}

fn piece(number: u32) -> String {
    format!("{number:010}")
}

impl Journal {
    /// Makes a journal that has nothing in the database yet.
    pub fn empty(job: String) -> Arc<Self> {
        Self::new(job, Numbers::default())
    }

    /// Makes the job unless it exists, and counts `bytes` towards the label's quota. They count for their
    /// whole time, or the label could tell how soon a server takes them.
    pub async fn charge(
        &self,
        database: &Database,
        owner: &str,
        label: &StoredLabel,
        bytes: i64,
        due: i64,
    ) -> Result<(), JournalError> {
        let id = &*self.job;
        let job = New {
            id,
            application: owner,
            kind: Kind::OneWayRequests,
            label,
            memo: &(),
        };
        let mut lease = database.transaction().await?;
        jobs::ensure_due(&mut lease, job, due).await?;
        if !loose::charge(&mut lease, id, label, bytes).await? {
            let add = loose::add(id, now_in_seconds() + KEPT_SECONDS, None);
            lease.execute(add).await?;
            loose::charge(&mut lease, id, label, bytes).await?;
        }
        Ok(lease.commit().await?)
    }

    fn new(job: String, numbers: Numbers) -> Arc<Self> {
        let numbers = Mutex::new(numbers);
        Arc::new(Self { job, numbers })
    }

    /// Reads the journal of a job that another proxy has left.
    pub async fn read(database: &Database, job: String) -> Result<Arc<Self>, DatabaseError> {
        let select = sql!(
            "SELECT piece FROM blob_chunks WHERE blob_id = ? AND number = 0",
            &*job
        );
        let mut numbers = Numbers::default();
        // The collector may not have come to one that has expired.
        if !database.fetch(loose::upload_of(&job)).await?.is_empty() {
            for row in database.fetch(select).await? {
                numbers.owed.extend(row.text(0)?.parse::<u32>());
            }
        }
        numbers.is_closed = true;
        Ok(Self::new(job, numbers))
    }

    pub async fn keep(
        &self,
        database: &Database,
        number: u32,
        request: &StorableRequest,
    ) -> Result<(), JournalError> {
        let (piece, mut body, mut chunk) = (piece(number), (request.body)(), 0);
        let mut lease = database.transaction().await?;
        while let Some(frame) = body.frame().await {
            for bytes in frame?.into_data().unwrap_or_default().chunks(CHUNK_BYTES) {
                if chunk > 0 {
                    // A long body must not hold up the database's other writers.
                    lease.commit().await?;
                    lease = database.transaction().await?;
                }
                chunk += 1;
                lease.execute(self.insert(&piece, chunk, bytes)).await?;
            }
        }
        let head = serde_json::to_vec(&request.head)?;
        lease.execute(self.insert(&piece, 0, &head)).await?;
        lease.commit().await?;
        self.numbers().owed.insert(number);
        Ok(())
    }

    /// Keeps the failure of a request that ended after its activation's log did, for a later log.
    pub fn keep_late_notes(&self, take: impl FnOnce() -> Vec<String>) {
        let mut numbers = self.numbers();
        if numbers.is_closed {
            numbers.notes.extend(take());
        }
    }

    pub fn notes(&self) -> Vec<String> {
        std::mem::take(&mut self.numbers().notes)
    }

    fn insert<'a>(&'a self, piece: &'a str, chunk: i64, bytes: &'a [u8]) -> Statement<'a> {
        sql!(
            "INSERT INTO blob_chunks (blob_id, piece, number, bytes) VALUES (?, ?, ?, ?)",
            &*self.job,
            piece,
            chunk,
            bytes
        )
    }

    pub fn owes(&self, number: u32) -> bool {
        self.numbers().owed.contains(&number)
    }

    pub fn first_owed(&self) -> Option<u32> {
        self.numbers().owed.first().copied()
    }

    pub fn note_sent(&self, number: u32) {
        let mut numbers = self.numbers();
        if numbers.owed.remove(&number) {
            numbers.sent.insert(number);
        }
    }

    pub fn close(&self) {
        self.numbers().is_closed = true;
    }

    /// Opens a stored request. Returns `None` if somebody else has made it, or it has expired.
    pub async fn open<'a>(
        &'a self,
        database: &'a Database,
        number: u32,
    ) -> Result<Option<(Head, Contents<'a>)>, JournalError> {
        let contents = Contents {
            database,
            job: &self.job,
            piece: piece(number),
            chunk: 0,
        };
        match contents.read(0).await? {
            Some(head) => Ok(Some((serde_json::from_slice(&head)?, contents))),
            None => Ok(None),
        }
    }

    /// Deletes the requests that have left, and the job with the last of them.
    pub async fn delete_sent(&self, database: &Database) -> Result<(), DatabaseError> {
        let pieces = self.numbers().sent.clone();
        let is_last = self.numbers().is_spent();
        let delete = sql!("DELETE FROM blob_chunks WHERE blob_id = ?", &*self.job);
        if is_last {
            database.execute(delete).await?;
            loose::forget(database, &self.job).await?;
            // Where no bucket is used and no worker runs, nothing else would.
            database.execute(loose::forget_old_charges()).await?;
            jobs::remove(&mut database.lease().await?, &self.job).await?;
        } else if !pieces.is_empty() {
            let pieces: Vec<_> = pieces.iter().copied().map(piece).collect();
            let each = Statement::join(pieces.iter().map(|it| sql!("?", &**it)), ", ");
            let those = sql!(" AND piece IN (").then(each).then(sql!(")"));
            database.execute(delete.then(those)).await?;
        }
        let mut numbers = self.numbers();
        numbers.sent.retain(|number| !pieces.contains(number));
        numbers.is_gone |= is_last;
        Ok(())
    }

    /// Deletes the requests that have left, if the journal is closed and the database is a server. After an
    /// answer the container may be paused, and on SQLite would then hold every writer's lock.
    pub async fn delete_sent_if_safe(&self, database: &Database) {
        if database.file().is_none() && self.numbers().is_closed {
            // The next activation tries again.
            let _ = self.delete_sent(database).await;
        }
    }

    /// Says whether [`delete_sent`](Self::delete_sent) has anything to delete.
    pub fn has_sent_to_delete(&self) -> bool {
        let numbers = self.numbers();
        !numbers.sent.is_empty() || numbers.is_spent()
    }

    pub fn is_gone(&self) -> bool {
        self.numbers().is_gone
    }

    fn numbers(&self) -> MutexGuard<'_, Numbers> {
        self.numbers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Numbers {
    fn is_spent(&self) -> bool {
        self.is_closed && self.owed.is_empty() && !self.is_gone
    }
}

impl Contents<'_> {
    pub async fn next(&mut self) -> Result<Option<Bytes>, JournalError> {
        self.chunk += 1;
        if let Some(bytes) = self.read(self.chunk).await? {
            return Ok(Some(bytes));
        }
        // Without its head, somebody else has deleted it meanwhile, and this is not its end.
        let head = self.read(0).await?;
        head.map(|_| None).ok_or("a send was made elsewhere".into())
    }

    async fn read(&self, chunk: i64) -> Result<Option<Bytes>, DatabaseError> {
        let select = sql!(
            "SELECT bytes FROM blob_chunks WHERE blob_id = ? AND piece = ? AND number = ?",
            self.job,
            &*self.piece,
            chunk
        );
        let row = self.database.fetch(select).await?.pop();
        row.map(|row| row.bytes(0).map(Bytes::copy_from_slice))
            .transpose()
    }
}

opaque_debug!(StorableRequest);
