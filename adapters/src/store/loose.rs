//! The list of blobs that no facet names. Each is deleted when it expires. Times are seconds since 1970.

use crate::database::Statement;
use crate::sql;

/// How long a blob stays after its facet has gone, for those who are still reading it.
const KEPT_FOR_READERS: i64 = 3600;
/// For a writer, whose blob may have been abandoned.
pub const TIME_TO_WRITE: i64 = KEPT_FOR_READERS + 600;
/// For a rollback, with a margin for the collector's clock.
pub const TIME_TO_RESTORE: i64 = KEPT_FOR_READERS / 2;

pub fn now() -> i64 {
    crate::clock::now() / 1000
}

pub fn add<'a>(blob: &'a str, expires: i64, upload: Option<&'a [u8]>) -> Statement<'a> {
    sql!(
        "INSERT INTO loose_blobs (blob_id, expires, upload) VALUES (?, ?, ?)",
        blob,
        expires,
        upload
    )
}

/// The blobs of facets that can no longer be found after `gone`. `facets` is their `FROM … WHERE …`.
pub(super) fn add_those_of(facets: Statement<'_>, gone: i64) -> Statement<'_> {
    let insert = sql!(
        "INSERT INTO loose_blobs (blob_id, expires) SELECT blob_id, ? ",
        gone + KEPT_FOR_READERS
    );
    insert.then(facets).then(sql!(" AND blob_id IS NOT NULL"))
}

/// Takes it off the list, for a facet. It matches no row unless the blob has `time_left`.
pub fn claim(blob: &str, time_left: i64) -> Statement<'_> {
    sql!(
        "DELETE FROM loose_blobs WHERE blob_id = ? AND expires > ?",
        blob,
        now() + time_left
    )
}

/// It is no longer an upload, and is deleted once its readers have had their time.
pub fn abandon(blob: &str) -> Statement<'_> {
    sql!(
        "UPDATE loose_blobs SET expires = ?, upload = NULL WHERE blob_id = ?",
        now() + KEPT_FOR_READERS,
        blob
    )
}

/// `(upload)`, unless it has been abandoned.
pub fn upload_of(blob: &str) -> Statement<'_> {
    sql!(
        "SELECT upload FROM loose_blobs WHERE blob_id = ? AND expires > ?",
        blob,
        now() + KEPT_FOR_READERS
    )
}

/// `(blob_id)`.
pub fn first_expired() -> Statement<'static> {
    sql!(
        "SELECT blob_id FROM loose_blobs WHERE expires < ? ORDER BY expires LIMIT 1",
        now()
    )
}

/// Once its bytes are gone.
pub fn forget(blob: &str) -> Statement<'_> {
    sql!("DELETE FROM loose_blobs WHERE blob_id = ?", blob)
}
