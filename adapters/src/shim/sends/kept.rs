//! Sends in the database. An activation's are one job, and the pieces of one blob with the job's id.
//!
//! A piece's chunk 0 is the send's head. It is written last, so a send that has one is whole.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use http_body_util::BodyExt;
use tokio::time::Instant;

use super::{Head, OneWay};
use crate::clock::{milliseconds, now};
use crate::database::{Database, DatabaseError, Statement};
use crate::random::random_id;
use crate::shim::{Fault, Services, Session};
use crate::sql;
use crate::store::loose;
use crate::worker::jobs::{self, Kind, New};

/// They count towards a quota for an hour less, as any loose blob does.
const KEPT_SECONDS: i64 = 25 * 3600;
const CHUNK_BYTES: usize = 256 * 1024;

pub(crate) type KeepError = Box<dyn std::error::Error + Send + Sync>;

/// Which of a job's sends have left.
#[derive(Debug)]
pub(super) struct Ledger {
    pub job: String,
    numbers: Mutex<Numbers>,
}

#[derive(Debug, Default)]
struct Numbers {
    owed: BTreeSet<u32>,
    /// They have left, and are still in the database.
    sent: BTreeSet<u32>,
    /// No more will be kept.
    is_closed: bool,
    is_gone: bool,
    /// For the log, from sends that ended after their activation's did.
    notes: Vec<String>,
}

/// The body of a send that is kept.
pub(crate) struct Contents<'a> {
    database: &'a Database,
    job: &'a str,
    piece: String,
    chunk: i64,
}

/// Whose queue an action's sends go to. No application has a slash in its name.
pub(super) fn owner(services: &Services, action: &str) -> String {
    match &services.deployment {
        Some(deployment) => deployment.application.name.clone(),
        None => format!("/{}", jobs::id_of(&[action])),
    }
}

fn piece(number: u32) -> String {
    format!("{number:010}")
}

/// Gives the activation's ledger, and counts `bytes` towards its label's quota. They count for their whole
/// time, or the label could tell how soon a server takes them.
pub(super) async fn make_room(session: &Session, bytes: u64) -> Result<Arc<Ledger>, Fault> {
    let (label, bytes) = (
        session.taint(),
        bytes.try_into().unwrap_or(u32::MAX as usize),
    );
    session.admit(&label, bytes).await?;
    let id = random_id().map_err(|error| session.unavailable(&error))?;
    let ledger = (session.sends.ledger).get_or_init(|| Ledger::new(id, Numbers::default()));
    let (id, label, bytes) = (&*ledger.job, &*label.to_string(), bytes as i64);
    let record = async {
        // This proxy has given up on its own sends by its deadline.
        let left = session.deadline().saturating_duration_since(Instant::now());
        let job = New {
            id,
            application: &owner(session.services(), &session.origin().action),
            kind: Kind::Sends,
            label,
            memo: &(),
        };
        let mut lease = session.store().0.transaction().await?;
        jobs::ensure_due(&mut lease, job, now() + milliseconds(left)).await?;
        if !loose::charge(&mut lease, id, label, bytes).await? {
            lease
                .execute(loose::add(id, loose::now() + KEPT_SECONDS, None))
                .await?;
            loose::charge(&mut lease, id, label, bytes).await?;
        }
        Ok::<_, KeepError>(lease.commit().await?)
    };
    session.attempt(record).await?;
    Ok(ledger.clone())
}

impl Ledger {
    fn new(job: String, numbers: Numbers) -> Arc<Self> {
        let numbers = Mutex::new(numbers);
        Arc::new(Self { job, numbers })
    }

    /// Of a job that another proxy has left.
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
        send: &OneWay,
    ) -> Result<(), KeepError> {
        let (piece, mut body, mut chunk) = (piece(number), (send.body)(), 0);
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
        let head = serde_json::to_vec(&send.head)?;
        lease.execute(self.insert(&piece, 0, &head)).await?;
        lease.commit().await?;
        self.numbers().owed.insert(number);
        Ok(())
    }

    /// Once the activation's log has ended, a send's failure goes into a later one.
    pub fn take_late_notes(&self, session: &Session) {
        let mut numbers = self.numbers();
        if numbers.is_closed && session.may_log().is_ok() {
            numbers.notes.extend(session.take_notes());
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

    /// `None` if somebody else has made it, or it has expired.
    pub async fn open<'a>(
        &'a self,
        database: &'a Database,
        number: u32,
    ) -> Result<Option<(Head, Contents<'a>)>, KeepError> {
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

    /// Deletes the sends that have left, and the job with the last of them.
    pub async fn tick_off(&self, database: &Database) -> Result<(), DatabaseError> {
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

    /// After an answer the container may be paused, and on SQLite would then hold every writer's lock.
    pub async fn tick_off_if_safe(&self, database: &Database) {
        if database.file().is_none() && self.numbers().is_closed {
            // The next activation tries again.
            let _ = self.tick_off(database).await;
        }
    }

    /// Whether there is anything to tick off.
    pub fn has_news(&self) -> bool {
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
    pub async fn next(&mut self) -> Result<Option<Bytes>, KeepError> {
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
