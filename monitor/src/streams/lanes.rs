//! The records that wait for their consumers. A lane is a job, and exists only while it has records.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use trapeze_policy::{Login, StoredContext, StoredLabel};

use super::record::{EVENT_OVERHEAD_BYTES, Record, StoredRecord};
use crate::calls::message::MAX_PAYLOAD_BYTES;
use crate::causes::Causes;
use crate::database::{ConnectionLease, Database, DatabaseError, Statement};
use crate::queue::jobs::{self, Kind, New, RetryableError};
use crate::sql;
use crate::store::usage::{self, ROW_BYTES, Tally};

/// Each consumer has this many lanes for each label. Records are stored by this number, so it cannot change.
const LANES: u16 = 16;
/// A record's causes take at most this many bytes. Each record has them, and they count towards no quota, as
/// their length may be hidden.
const CAUSES_BYTES: usize = 512;
const ROWS_PER_INSERT: usize = 100;
const BYTES_PER_INSERT: usize = 2 << 20;

/// A `RecordGroup` holds records of one sender, in order.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct RecordGroup {
    pub from: StoredContext,
    /// The stream had these consumers when the records were put.
    pub consumers: Vec<String>,
    pub records: Vec<Record>,
    #[serde(default)]
    pub causes: Causes,
}

/// An `Entry` holds a record, with its user and its causes.
struct Entry<'a> {
    from: &'a StoredContext,
    causes: &'a str,
    record: &'a Record,
}

/// A `Lane` holds what a lane's job saves between batches.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Lane {
    pub stream: String,
    pub consumer: String,
    #[serde(flatten)]
    pub retries: Retries,
}

/// `Retries` counts the failures at the front of a lane.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Retries {
    /// This many of the first records were in a batch that failed.
    pub suspects: usize,
    /// The first record has failed this many times where it alone was at fault.
    pub failures: u32,
}

/// A `Batch` holds the first records of a lane, all of one user.
#[derive(Default)]
pub struct Batch {
    pub(super) lane: String,
    pub(super) user: StoredLabel,
    pub(super) login: Option<Login>,
    pub(super) causes: Causes,
    pub(super) numbers: Vec<i64>,
    pub records: Vec<Record>,
}

impl RecordGroup {
    /// Returns an upper bound on what the group adds to its label's usage.
    pub fn size(&self) -> usize {
        let login = self
            .from
            .login
            .as_ref()
            .and_then(|it| serde_json::to_vec(it).ok());
        let overhead = ROW_BYTES as usize + login.map_or(0, |it| it.len() + ",\"login\":".len());
        let each = self.records.iter().map(|it| it.size() + overhead);
        each.sum::<usize>() * self.consumers.len()
    }
}

/// Adds records to their lanes. They count towards their labels' quotas, which are not checked here.
pub(super) async fn append(
    lease: &mut ConnectionLease<'_>,
    application: &str,
    stream: &str,
    groups: &[RecordGroup],
) -> Result<(), RetryableError> {
    append_with(lease, application, stream, groups, Tally::default()).await
}

/// Does what [`append`] does, and saves `tally` with it. A lane is locked before its rows are numbered, so
/// their order is that of the commits.
pub(super) async fn append_with(
    lease: &mut ConnectionLease<'_>,
    application: &str,
    stream: &str,
    groups: &[RecordGroup],
    mut tally: Tally,
) -> Result<(), RetryableError> {
    // Sorted, so that two transactions cannot deadlock.
    let mut lanes = BTreeMap::<String, (&String, &StoredLabel, Vec<Entry<'_>>)>::new();
    let text = |group: &RecordGroup| {
        let mut causes = group.causes.clone();
        causes.shorten(CAUSES_BYTES);
        causes.text()
    };
    let causes: Vec<_> = groups.iter().map(text).collect();
    for (
        RecordGroup {
            from,
            consumers,
            records,
            ..
        },
        causes,
    ) in groups.iter().zip(&causes)
    {
        for record in records {
            let number = (record.key_hash(&from.label) % LANES).to_string();
            for consumer in consumers {
                let id = crate::ids::stable_id(&[
                    application,
                    stream,
                    consumer,
                    from.label.as_str(),
                    &number,
                ]);
                let lane = lanes.entry(id).or_insert((consumer, &from.label, vec![]));
                lane.2.push(Entry {
                    from,
                    causes,
                    record,
                });
            }
        }
    }
    for (id, (consumer, label, records)) in &lanes {
        let memo = &Lane {
            stream: stream.into(),
            consumer: (*consumer).clone(),
            retries: Retries::default(),
        };
        let kind = Kind::Lanes;
        let job = New {
            id,
            application,
            kind,
            label,
            memo,
        };
        jobs::ensure(lease, job).await?;
        tally.of(label).data += insert(lease, id, records).await?;
    }
    Ok(tally.save(lease).await?)
}

/// Inserts records into a lane, and returns the bytes that they count for.
async fn insert(
    lease: &mut ConnectionLease<'_>,
    lane: &str,
    records: &[Entry<'_>],
) -> Result<i64, RetryableError> {
    let mut bytes = 0;
    let largest = records.iter().map(|entry| entry.record.size()).max();
    let at_once = (BYTES_PER_INSERT / largest.unwrap_or(1)).clamp(1, ROWS_PER_INSERT);
    for some in records.chunks(at_once) {
        let texts = some
            .iter()
            .map(|entry| entry.record.stored(entry.from.login.as_ref()));
        let texts = texts.collect::<Result<Vec<_>, _>>()?;
        bytes += texts
            .iter()
            .map(|it| ROW_BYTES + it.len() as i64)
            .sum::<i64>();
        let rows = some
            .iter()
            .zip(&texts)
            .map(|(&Entry { from, causes, .. }, text)| {
                sql!(
                    "(?, ?, ?, ?, ?)",
                    lane,
                    &from.user,
                    causes,
                    text.len() as i64,
                    &text[..]
                )
            });
        let insert =
            sql!("INSERT INTO stream_records (lane, user_label, causes, size, record) VALUES ");
        lease
            .execute(insert.then(Statement::join(rows, ", ")))
            .await?;
    }
    Ok(bytes)
}

/// Reads at most `most` of a lane's first records, and no more than fit in a call.
pub(super) async fn first(
    database: &Database,
    lane: &str,
    most: usize,
) -> Result<Batch, RetryableError> {
    let select = sql!(
        "SELECT number, user_label, size FROM stream_records WHERE lane = ? ORDER BY number LIMIT ?",
        lane,
        most as i64
    );
    let (mut last, mut bytes) = (None::<(i64, String)>, EVENT_OVERHEAD_BYTES);
    for row in database.fetch(select).await? {
        let user = row.text(1)?;
        bytes += row.integer(2)? as usize + EVENT_OVERHEAD_BYTES;
        let is_beyond = |(_, first): &(i64, String)| *first != user || bytes > MAX_PAYLOAD_BYTES;
        if last.as_ref().is_some_and(is_beyond) {
            break;
        }
        last = Some((row.integer(0)?, user));
    }
    let mut batch = Batch {
        lane: lane.into(),
        ..Batch::default()
    };
    let Some((last, user)) = last else {
        return Ok(batch);
    };
    batch.user = user.into();
    let select = sql!(
        "SELECT number, record, causes FROM stream_records WHERE lane = ? AND number <= ? ORDER BY number",
        lane,
        last
    );
    for row in database.fetch(select).await? {
        let stored: StoredRecord = serde_json::from_slice(row.bytes(1)?)?;
        // The consumer has one user's ceiling, and several users may start at one label.
        let merged = batch.login.as_ref().zip(stored.login.as_ref());
        let merged = merged.and_then(|(first, next)| first.merge(next));
        if merged.is_none() && !batch.records.is_empty() && stored.login != batch.login {
            break;
        }
        batch.login = merged.or(stored.login);
        batch.causes.extend(Causes::read(row.bytes(2)?));
        batch.numbers.push(row.integer(0)?);
        batch.records.push(stored.record);
    }
    Ok(batch)
}

/// Drops the records up to the number `last`, and says whether any are left. The lane must be locked.
pub(super) async fn drop_through(
    lease: &mut ConnectionLease<'_>,
    lane: &str,
    last: Option<i64>,
) -> Result<bool, DatabaseError> {
    if let Some(last) = last {
        let from = || {
            sql!(
                " FROM stream_records WHERE lane = ? AND number <= ?",
                lane,
                last
            )
        };
        let select = sql!("SELECT (SELECT label FROM jobs WHERE id = ?), ", lane);
        let select = select
            .then(usage::sum(lease.dialect(), "size"))
            .then(from());
        let sums = lease.fetch(select).await?;
        let count = lease.execute(sql!("DELETE").then(from())).await?;
        let mut tally = Tally::default();
        for row in sums {
            tally.of(&row.label(0)?).data -= row.integer(1)? + ROW_BYTES * count.cast_signed();
        }
        tally.save(lease).await?;
    }
    let select = sql!(
        "SELECT number FROM stream_records WHERE lane = ? LIMIT 1",
        lane
    );
    Ok(!lease.fetch(select).await?.is_empty())
}

opaque_debug!(Batch);
