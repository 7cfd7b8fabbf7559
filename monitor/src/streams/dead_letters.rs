//! Records that could not be delivered. They are kept for the operator; no action can read them.

use serde_json::{Value, json};
use trapeze_policy::StoredContext;

use super::lanes::{self, RecordGroup};
use super::record::{Record, StoredRecord};
use crate::causes::Causes;
use crate::database::{ConnectionLease, DatabaseError, Row};
use crate::deployment::Deployment;
use crate::keys::envelope::{Destination, EnvelopeError};
use crate::queue::jobs::RetryableError;
use crate::sql;
use crate::store::usage::{ROW_BYTES, Tally};
use trapeze_common::clock::now;

const PAGE: i64 = 32;

pub(super) struct NewDeadLetter<'a> {
    pub stream: &'a str,
    /// This names the consumer that failed. It is empty for an envelope that could not be opened.
    pub consumer: &'a str,
    pub from: &'a StoredContext,
    pub reason: &'a str,
    pub record: &'a [u8],
}

#[derive(Debug)]
pub struct DeadLetter {
    pub number: i64,
    /// The record became a dead letter at this time, in milliseconds since 1970.
    pub happened: i64,
    /// This names the consumer that failed. It is `None` for what was read from Kinesis and could not be
    /// opened.
    pub consumer: Option<String>,
    pub from: StoredContext,
    pub reason: String,
    record: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct DeadLetterError(RetryableError);

#[derive(Debug, thiserror::Error)]
#[error("the record on Kinesis is refused: {0}")]
pub(super) struct RefusedRecord(EnvelopeError);

/// `DeadLetters` gives access to the records of one stream that could not be delivered.
#[derive(Debug, Clone, Copy)]
pub struct DeadLetters<'a> {
    pub deployment: &'a Deployment,
    pub stream: &'a str,
}

pub(super) async fn add(
    lease: &mut ConnectionLease<'_>,
    application: &str,
    letter: NewDeadLetter<'_>,
) -> Result<(), DatabaseError> {
    let insert = sql!(
        "INSERT INTO dead_letters (application, stream, consumer, label, user_label, happened, \
         reason, record) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        application,
        letter.stream,
        letter.consumer,
        letter.from.label.as_str(),
        letter.from.user.as_str(),
        now(),
        letter.reason,
        letter.record
    );
    lease.execute(insert).await?;
    let owner = (!letter.consumer.is_empty()).then_some(letter.from);
    count(owner, letter.reason, letter.record, 1)
        .save(lease)
        .await
}

/// Returns the change in usage from adding or removing a dead letter. A dead letter counts towards its
/// label's quota, until the operator has dealt with it. One that could not be opened may be any label's, so
/// it has no owner.
fn count(owner: Option<&StoredContext>, reason: &str, record: &[u8], sign: i64) -> Tally {
    let mut tally = Tally::default();
    if let Some(from) = owner {
        tally.of(&from.label).data = sign * (ROW_BYTES + (reason.len() + record.len()) as i64);
    }
    tally
}

impl DeadLetter {
    fn read(row: &Row) -> Result<Self, DatabaseError> {
        let stored = serde_json::from_slice::<StoredRecord>(row.bytes(6)?);
        Ok(Self {
            number: row.integer(0)?,
            happened: row.integer(1)?,
            consumer: Some(row.text(2)?).filter(|name| !name.is_empty()),
            from: StoredContext {
                label: row.label(3)?,
                user: row.text(4)?.into(),
                login: stored.ok().and_then(|it| it.login),
                is_joined: false,
            },
            reason: row.text(5)?,
            record: row.bytes(6)?.into(),
        })
    }

    /// Returns the record as the `kinesis` part of its event, or null if it could not be opened.
    pub fn record(&self) -> Value {
        let opened = self.consumer.as_ref().map(|_| &self.record[..]);
        serde_json::from_slice::<Record>(opened.unwrap_or_default())
            .map_or(Value::Null, |it| json!(it))
    }
}

impl DeadLetters<'_> {
    /// Returns the newest dead letter's number. Numbers begin at 1, so it is 0 if there are none.
    pub async fn last_number(&self) -> Result<i64, DatabaseError> {
        let select = sql!(
            "SELECT number FROM dead_letters WHERE application = ? AND stream = ? \
             ORDER BY number DESC LIMIT 1",
            &*self.deployment.application.name,
            self.stream
        );
        let rows = self.deployment.database.fetch(select).await?;
        rows.first().map_or(Ok(0), |row| row.integer(0))
    }

    /// Returns a page, oldest first, of the dead letters after the number `after` and up to `last`.
    pub async fn between(&self, after: i64, last: i64) -> Result<Vec<DeadLetter>, DatabaseError> {
        let select = sql!(
            "SELECT number, happened, consumer, label, user_label, reason, record FROM dead_letters \
             WHERE application = ? AND stream = ? AND number > ? AND number <= ? \
             ORDER BY number LIMIT ?",
            &*self.deployment.application.name,
            self.stream,
            after,
            last,
            PAGE
        );
        let rows = self.deployment.database.fetch(select).await?;
        rows.iter().map(DeadLetter::read).collect()
    }

    pub async fn discard(&self, letter: &DeadLetter) -> Result<(), DatabaseError> {
        let mut lease = self.deployment.database.transaction().await?;
        if let Some(tally) = remove(&mut lease, letter).await? {
            tally.save(&mut lease).await?;
        }
        lease.commit().await
    }

    /// Puts a dead letter's record back at the end of its lane.
    pub async fn retry(&self, letter: &DeadLetter) -> Result<(), DeadLetterError> {
        let retried = self.requeue(letter).await;
        retried.map_err(DeadLetterError)
    }

    async fn requeue(&self, letter: &DeadLetter) -> Result<(), RetryableError> {
        let application = &self.deployment.application;
        let group = match &letter.consumer {
            Some(consumer) => RecordGroup {
                from: letter.from.clone(),
                consumers: vec![consumer.clone()],
                records: vec![serde_json::from_slice::<Record>(&letter.record)?],
                causes: Causes::NONE,
            },
            None => {
                open(self.deployment, self.stream, &letter.record).map_err(RetryableError::other)?
            }
        };
        let mut lease = self.deployment.database.transaction().await?;
        if let Some(tally) = remove(&mut lease, letter).await? {
            lanes::append_with(&mut lease, &application.name, self.stream, &[group], tally).await?;
        }
        Ok(lease.commit().await?)
    }
}

/// Opens a record from Kinesis. The error is the reason for its dead letter.
pub(super) fn open(
    deployment: &Deployment,
    stream: &str,
    data: &[u8],
) -> Result<RecordGroup, RefusedRecord> {
    let destination = Destination::Stream(&deployment.application.name, stream);
    let opened = (deployment.keys).open(destination, &String::from_utf8_lossy(data));
    opened.map_err(RefusedRecord)
}

/// Deletes a dead letter, and returns the usage that this frees, if it was still there.
async fn remove(
    lease: &mut ConnectionLease<'_>,
    letter: &DeadLetter,
) -> Result<Option<Tally>, DatabaseError> {
    let delete = sql!("DELETE FROM dead_letters WHERE number = ?", letter.number);
    let was_there = lease.execute(delete).await? > 0;
    let owner = letter.consumer.as_ref().map(|_| &letter.from);
    Ok(was_there.then(|| count(owner, &letter.reason, &letter.record, -1)))
}
