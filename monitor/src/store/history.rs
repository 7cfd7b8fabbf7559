//! Who made each recent write, and what it dropped, so that it can be rolled back. No action can read this.

use std::time::Duration;

use super::usage::{self, KEPT, ROW_BYTES, Tally};
use super::{Store, queries};
use crate::audit::stored;
use crate::database::{ConnectionLease, Database, DatabaseError, Dialect, Statement};
use crate::sql;
use trapeze_common::clock::now;
use trapeze_policy::{Label, StoredLabel};

/// `facets` and `dropped_facets` share these columns.
pub(super) const FACET: &str =
    "store_key, label_stem, label_id, position, kind, blob_id, blob_bytes, value";
const FORGOTTEN_AT_ONCE: i64 = 2000;
const BYTES_FORGOTTEN_AT_ONCE: i64 = 64 << 20;
/// The history is kept in these tables. Each comes with the SQL for the size of a row.
const TABLES: [(&str, &str); 2] = [("writes", "size"), ("dropped_facets", KEPT)];
/// All who delete from the history take the lock of this name, as they would a key's. No key begins so.
pub(super) const LOCK: &[u8] = b"\xfdhistory";

/// A `Gap` says that a label's history has lost its writes up to a time, for want of room.
#[derive(Debug)]
pub struct Gap {
    pub label: StoredLabel,
    /// The last write that was lost happened at this time, in milliseconds since 1970.
    pub until: i64,
}

/// An `Author` says who made one write, as the history records it.
#[derive(Debug, Clone, Copy)]
pub struct Author<'a> {
    action: &'a str,
    activation: &'a str,
    causes: &'a str,
    happened: i64,
    /// The history forgets the write at this time, in milliseconds since 1970.
    pub(super) expires: i64,
}

impl<'a> Author<'a> {
    /// Makes the author of a write that happens now, or returns `None` if no history is kept.
    pub fn new(action: &'a str, activation: &'a str, keep: Duration) -> Option<Self> {
        let (happened, keep) = (now(), i64::try_from(keep.as_millis()).ok()?);
        (keep > 0).then(|| Self {
            action: stored(action),
            activation: stored(activation),
            causes: "",
            happened,
            expires: happened.saturating_add(keep),
        })
    }

    pub(crate) fn because_of(self, causes: &'a str) -> Self {
        Self { causes, ..self }
    }

    /// Builds the statement that copies dropped facets into the history. The caller adds their `FROM`.
    pub(super) fn keep(&self) -> Statement<'a> {
        let insert = sql!("INSERT INTO dropped_facets (expires, happened, ").then(sql!(FACET));
        let select = sql!(") SELECT ?, ?, ", self.expires, self.happened);
        insert.then(select).then(sql!(FACET)).then(sql!(" "))
    }

    /// Builds the statement that records who wrote a facet. The caller adds that facet's `FROM`.
    pub(super) fn sign(&self, key: &[u8]) -> Statement<'a> {
        sql!(
            "INSERT INTO writes (expires, happened, action, activation, causes, size, store_key, label_stem, label_id, position) \
             SELECT ?, ?, ?, ?, ?, ?, store_key, label_stem, label_id, position ",
            self.expires,
            self.happened,
            self.action,
            self.activation,
            self.causes,
            self.size(key),
        )
    }

    /// Returns the size of the row that [`sign`](Self::sign) adds.
    pub(super) fn size(&self, key: &[u8]) -> i64 {
        ROW_BYTES
            + (key.len() + self.action.len() + self.activation.len() + self.causes.len()) as i64
    }
}

impl Store {
    /// Returns the gaps that reach to `since` or later, the newest first.
    pub async fn history_gaps(&self, since: i64) -> Result<Vec<Gap>, DatabaseError> {
        let select = sql!(
            "SELECT label, happened FROM history_gaps WHERE happened >= ? AND expires > ? ORDER BY happened DESC",
            since,
            now()
        );
        let rows = self.0.fetch(select).await?;
        let gaps = rows.iter().map(|row| {
            let (label, until) = (row.label(0)?, row.integer(1)?);
            Ok(Gap { label, until })
        });
        gaps.collect()
    }
}

/// Deletes some of what has expired, and says whether that was all.
pub(crate) async fn forget_some(database: &Database) -> Result<bool, DatabaseError> {
    let expired = || sql!("expires <= ?", now());
    let oldest = oldest(&mut database.lease().await?, expired, i64::MAX).await?;
    let Some(Oldest {
        expires, is_all, ..
    }) = oldest
    else {
        return Ok(true);
    };
    let mut lease = database.transaction().await?;
    queries::lock(&mut lease, LOCK).await?;
    lease
        .execute(sql!("DELETE FROM history_gaps WHERE expires <= ?", now()))
        .await?;
    Ok(forget(lease, || sql!("expires <= ?", expires)).await? && is_all)
}

/// Deletes about `bytes` of one label's history, the oldest first, and records the gap.
pub(super) async fn make_room(
    database: &Database,
    label: &Label,
    bytes: i64,
) -> Result<(), DatabaseError> {
    let own = || sql!("label_stem = ? AND label_id = ?", label.stem(), label.id());
    let bytes = bytes.min(BYTES_FORGOTTEN_AT_ONCE);
    let Some(oldest) = oldest(&mut database.lease().await?, own, bytes).await? else {
        return Ok(());
    };
    let (mut lease, name) = (database.transaction().await?, label.to_string());
    queries::lock(&mut lease, LOCK).await?;
    let insert = sql!(
        "INSERT INTO history_gaps (label, happened, expires) VALUES (?, ?, ?) ",
        &*name,
        oldest.happened,
        oldest.expires
    );
    let or_widen = match lease.dialect() {
        Dialect::Sqlite => {
            "ON CONFLICT (label) DO UPDATE SET happened = max(happened, ?), expires = max(expires, ?)"
        }
        Dialect::Postgres => {
            "ON CONFLICT (label) DO UPDATE \
             SET happened = greatest(history_gaps.happened, ?), expires = greatest(history_gaps.expires, ?)"
        }
        Dialect::MySql => {
            "ON DUPLICATE KEY UPDATE happened = greatest(happened, ?), expires = greatest(expires, ?)"
        }
    };
    let record = insert.then(sql!(or_widen, oldest.happened, oldest.expires));
    lease.execute(record).await?;
    let those = || own().then(sql!(" AND expires <= ?", oldest.expires));
    forget(lease, those).await.map(drop)
}

/// An `Oldest` holds the latest times among the first rows to expire.
struct Oldest {
    expires: i64,
    happened: i64,
    is_all: bool,
}

/// Finds the latest times among the oldest of `those` rows: as many as make up `bytes`, or as are deleted at
/// once.
async fn oldest<'a>(
    lease: &mut ConnectionLease<'_>,
    those: impl Fn() -> Statement<'a>,
    mut bytes: i64,
) -> Result<Option<Oldest>, DatabaseError> {
    let mut rows = Vec::new();
    for (table, size) in TABLES {
        let select = ["SELECT expires, happened,", size, "FROM", table, "WHERE "];
        let select = Statement::join(select.map(|part| sql!(part)), " ").then(those());
        let order = sql!(" ORDER BY expires LIMIT ?", FORGOTTEN_AT_ONCE);
        for row in lease.fetch(select.then(order)).await? {
            rows.push((row.integer(0)?, row.integer(1)?, row.integer(2)?));
        }
    }
    rows.sort_unstable();
    let (mut found, is_all) = (None::<Oldest>, (rows.len() as i64) < FORGOTTEN_AT_ONCE);
    for (expires, happened, size) in rows.into_iter().take(FORGOTTEN_AT_ONCE as usize) {
        let happened = found.map_or(happened, |it| it.happened.max(happened));
        found = Some(Oldest {
            expires,
            happened,
            is_all,
        });
        bytes -= size;
        if bytes <= 0 {
            break;
        }
    }
    Ok(found)
}

/// Deletes `those` and commits, for a transaction that holds the [`LOCK`]. It returns false, and changes
/// nothing, if a write has added to them meanwhile.
async fn forget<'a>(
    mut lease: ConnectionLease<'_>,
    those: impl Fn() -> Statement<'a>,
) -> Result<bool, DatabaseError> {
    let mut tally = Tally::default();
    for (table, size) in TABLES {
        let from = || {
            sql!(" FROM ")
                .then(sql!(table))
                .then(sql!(" WHERE "))
                .then(those())
        };
        let select =
            sql!("SELECT label_stem, label_id, count(*), ").then(usage::sum(lease.dialect(), size));
        let select = select
            .then(from())
            .then(sql!(" GROUP BY label_stem, label_id"));
        let mut count = 0;
        for row in lease.fetch(select).await? {
            tally.of(&queries::label_in(&row)?).history -= row.integer(3)?;
            count += row.integer(2)?.unsigned_abs();
        }
        if lease.execute(sql!("DELETE").then(from())).await? != count {
            return lease.roll_back().await.map(|()| false);
        }
    }
    tally.save(&mut lease).await?;
    lease.commit().await.map(|()| true)
}
