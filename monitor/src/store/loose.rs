//! The list of blobs that no facet names. Each is deleted when it expires. Times are seconds since 1970.
//!
//! What a label writes to a blob is *charged* to its quota until that label makes it an object or gives it
//! up, or it expires. So the charge depends neither on the collector nor on what code does after a raise.

use trapeze_common::clock::now_in_seconds;

use trapeze_policy::StoredLabel;

use super::{Store, usage};
use crate::database::{ConnectionLease, Database, DatabaseError, Dialect, Statement};
use crate::sql;

/// A blob stays this long after its facet has gone, for those who are still reading it.
const KEPT_FOR_READERS: i64 = 3600;
/// A blob must have this much time left for a writer to claim it. One that was abandoned has less.
pub const TIME_TO_WRITE: i64 = KEPT_FOR_READERS + 600;
/// A blob must have this much time left for a rollback to claim it, as a margin for the collector's clock.
pub const TIME_TO_RESTORE: i64 = KEPT_FOR_READERS / 2;
/// A blob that is given up counts for at least this much, which bounds the number of such blobs.
const LEAST_BYTES: i64 = 64 * 1024;
const EXPIRED_AT_ONCE: i64 = 200;

pub fn add<'a>(blob: &'a str, expires: i64, upload: Option<&'a [u8]>) -> Statement<'a> {
    sql!(
        "INSERT INTO loose_blobs (blob_id, expires, upload) VALUES (?, ?, ?)",
        blob,
        expires,
        upload
    )
}

/// Builds the statement that lists as loose the blobs of facets that can no longer be found after `gone`.
/// `facets` is their `FROM … WHERE …`.
pub(super) fn add_those_of(dialect: Dialect, facets: Statement<'_>, gone: i64) -> Statement<'_> {
    let insert = sql!(
        "INSERT INTO loose_blobs (blob_id, expires, size, label) \
         SELECT blob_id, ?, CASE WHEN blob_bytes < ? THEN ? ELSE blob_bytes END, ",
        gone + KEPT_FOR_READERS,
        LEAST_BYTES,
        LEAST_BYTES
    );
    let insert = insert.then(sql!(usage::label_of(dialect))).then(sql!(" "));
    insert.then(facets).then(sql!(" AND blob_id IS NOT NULL"))
}

/// Charges `bytes` of a blob to a label. Returns false if the blob has been given up, or is an object by now.
pub async fn charge(
    lease: &mut ConnectionLease<'_>,
    blob: &str,
    label: &StoredLabel,
    bytes: i64,
) -> Result<bool, DatabaseError> {
    let grow = sql!(
        "UPDATE loose_blobs SET size = size + ? WHERE blob_id = ? AND label = '' AND expires > ?",
        bytes,
        blob,
        now_in_seconds() + KEPT_FOR_READERS
    );
    if lease.execute(grow).await? == 0 {
        return Ok(false);
    }
    let insert = sql!(
        "INSERT INTO blob_charges (blob_id, label, size, expires) \
         SELECT blob_id, ?, ?, expires - ? FROM loose_blobs WHERE blob_id = ? ",
        label,
        bytes,
        KEPT_FOR_READERS,
        blob
    );
    let or_add = match lease.dialect() {
        Dialect::MySql => "ON DUPLICATE KEY UPDATE blob_charges.size = blob_charges.size + ?",
        _ => "ON CONFLICT (blob_id, label) DO UPDATE SET size = blob_charges.size + ?",
    };
    lease.execute(insert.then(sql!(or_add, bytes))).await?;
    Ok(true)
}

/// Ends one label's charge, and gives its bytes.
pub async fn discharge(
    lease: &mut ConnectionLease<'_>,
    blob: &str,
    label: &StoredLabel,
) -> Result<i64, DatabaseError> {
    let from = || {
        sql!(
            "FROM blob_charges WHERE blob_id = ? AND label = ?",
            blob,
            label
        )
    };
    let rows = lease.fetch(sql!("SELECT size ").then(from())).await?;
    lease.execute(sql!("DELETE ").then(from())).await?;
    rows.first().map_or(Ok(0), |row| row.integer(0))
}

/// Has the blobs that a label has given up expire at once, the oldest first, until `bytes` of them are left.
pub async fn keep_within(
    database: &Database,
    label: &StoredLabel,
    bytes: i64,
) -> Result<(), DatabaseError> {
    let mut lease = database.lease().await?;
    let from = || {
        sql!(
            "FROM loose_blobs WHERE label = ? AND expires >= ? AND failure IS NULL",
            label,
            now_in_seconds()
        )
    };
    let held = usage::sum_of(lease.dialect(), "size", from());
    let mut excess = usage::measure(&mut lease, [held]).await?[0] - bytes;
    while excess > 0 {
        let order = sql!(" ORDER BY expires LIMIT ?", EXPIRED_AT_ONCE);
        let rows = lease
            .fetch(sql!("SELECT blob_id, size ").then(from()).then(order))
            .await?;
        if rows.is_empty() {
            break;
        }
        for row in rows {
            if excess > 0 {
                let blob = row.text(0)?;
                lease
                    .execute(sql!(
                        "UPDATE loose_blobs SET expires = 0 WHERE blob_id = ?",
                        &*blob
                    ))
                    .await?;
                excess -= row.integer(1)?;
            }
        }
    }
    Ok(())
}

/// Builds the statement that takes a blob off the list, for a facet to name it. It matches no row unless the
/// blob has `time_left`.
pub fn claim(blob: &str, time_left: i64) -> Statement<'_> {
    sql!(
        "DELETE FROM loose_blobs WHERE blob_id = ? AND expires > ?",
        blob,
        now_in_seconds() + time_left
    )
}

/// Gives a blob up. It is no longer an upload, and is deleted once its readers have had their time.
pub async fn abandon(
    database: &Database,
    blob: &str,
    label: &StoredLabel,
) -> Result<(), DatabaseError> {
    let mut lease = database.transaction().await?;
    let update = sql!(
        "UPDATE loose_blobs SET expires = ?, upload = NULL, label = ?, \
         size = CASE WHEN size < ? THEN ? ELSE size END WHERE blob_id = ? AND label = ''",
        now_in_seconds() + KEPT_FOR_READERS,
        label,
        LEAST_BYTES,
        LEAST_BYTES,
        blob
    );
    lease.execute(update).await?;
    discharge(&mut lease, blob, label).await?;
    lease.commit().await
}

/// Builds the statement that postpones a blob that could not be deleted, so that it does not hold up the
/// rest.
pub fn postpone<'a>(blob: &'a str, failure: &'a str) -> Statement<'a> {
    sql!(
        "UPDATE loose_blobs SET expires = ?, upload = NULL, failure = ? WHERE blob_id = ?",
        now_in_seconds() + TIME_TO_RESTORE,
        failure,
        blob
    )
}

/// Selects the blob's `upload` record, unless the blob has been abandoned.
pub fn upload_of(blob: &str) -> Statement<'_> {
    sql!(
        "SELECT upload FROM loose_blobs WHERE blob_id = ? AND expires > ?",
        blob,
        now_in_seconds() + KEPT_FOR_READERS
    )
}

/// Selects a row if the blob has expired, and is not yet forgotten. One that was put off has expired too.
pub fn expired(blob: &str) -> Statement<'_> {
    sql!(
        "SELECT expires FROM loose_blobs WHERE blob_id = ? AND (expires < ? OR failure IS NOT NULL)",
        blob,
        now_in_seconds()
    )
}

/// Selects the id of the blob that expired first, of any label or of one.
pub fn first_expired(label: Option<&StoredLabel>) -> Statement<'_> {
    let select = sql!(
        "SELECT blob_id FROM loose_blobs WHERE expires < ?",
        now_in_seconds()
    );
    let own = label.map(|label| sql!(" AND label = ?", label));
    (select.then(own.unwrap_or_default())).then(sql!(" ORDER BY expires LIMIT 1"))
}

/// Deletes a blob's rows, once its bytes are gone.
pub async fn forget(database: &Database, blob: &str) -> Result<(), DatabaseError> {
    let mut lease = database.transaction().await?;
    for table in ["loose_blobs", "upload_parts"] {
        let delete = sql!("DELETE FROM ").then(sql!(table));
        lease
            .execute(delete.then(sql!(" WHERE blob_id = ?", blob)))
            .await?;
    }
    lease.commit().await
}

/// Builds the statement that deletes expired charges. They do not go with their blobs: a charge lasts its
/// time, whatever raised code has done with the blob.
pub fn forget_old_charges() -> Statement<'static> {
    sql!(
        "DELETE FROM blob_charges WHERE expires <= ?",
        now_in_seconds()
    )
}

impl Store {
    /// Returns the reasons why blobs could not be deleted, each with its number of blobs.
    pub async fn collector_failures(&self) -> Result<Vec<(String, i64)>, DatabaseError> {
        let select = sql!(
            "SELECT failure, count(*) FROM loose_blobs WHERE failure IS NOT NULL GROUP BY failure ORDER BY 2 DESC LIMIT 10"
        );
        let rows = self.0.fetch(select).await?;
        (rows.iter().map(|row| Ok((row.text(0)?, row.integer(1)?)))).collect()
    }
}
