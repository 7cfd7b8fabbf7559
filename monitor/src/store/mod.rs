//! The faceted key-value store.
//!
//! A key holds a sequence of labelled writes. A read gives the newest that the reader may see. A
//! write drops those at or above its label and is appended. A delete is a write of "absent".
//!
//! Actions' own keys are UTF-8. Objects and workflows keep theirs under first bytes that UTF-8 never has.

pub(crate) mod blob;
mod collector;
mod erase;
mod facets;
mod fast_path;
pub(crate) mod history;
mod listing;
pub(crate) mod loose;
mod members;
mod prune;
mod queries;
mod range;
mod rollback;
mod room;
mod selection;
pub(crate) mod usage;
mod write;

use bytes::Bytes;
use trapeze_policy::{ReadPermit, StoredLabel, WritePermit};

use crate::database::{ConnectionLease, Database, DatabaseError, Statement};
use crate::sql;
pub(crate) use collector::{Collector, Sweep};
pub(crate) use erase::is_in;
pub use facets::{StoredFacet, Written};
pub use history::{Author, Gap};
pub use listing::Listing;
pub use range::Range;
pub use rollback::{RollbackTarget, Undone, Write};
pub use room::Full;
pub use usage::{OverQuota, Usage};
pub(crate) use write::Locked;
pub use write::{WriteError, Writer};

pub const MAX_KEY_BYTES: usize = 1024;
pub const MAX_VALUE_BYTES: usize = 4 << 20;

#[derive(Debug, Clone)]
pub struct Store(pub Database);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Value {
    pub kind: Kind,
    pub bytes: Bytes,
}

/// A `Kind` says whether a value is JSON or plain bytes. The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Json = 1,
    Bytes = 2,
}

/// This kind marks a delete that hides a value from the deleter itself.
const ABSENT: i64 = 0;
/// This kind marks any other delete. Whether it is stored depends on hidden facets, so it counts towards no
/// quota.
const SPARE: i64 = -1;

impl Value {
    fn from_stored(kind: i64, bytes: &[u8]) -> Option<Self> {
        let kind = [Kind::Json, Kind::Bytes]
            .into_iter()
            .find(|known| *known as i64 == kind)?;
        Some(Self {
            kind,
            bytes: Bytes::copy_from_slice(bytes),
        })
    }
}

/// A `BlobRef` names the blob that holds a facet's bytes.
#[derive(Clone, Copy)]
pub(crate) struct BlobRef<'a> {
    pub id: &'a str,
    /// The blob counts for this many bytes in its label's quota.
    pub bytes: i64,
}

/// A `Facet` holds what one write stores.
#[derive(Clone, Copy)]
struct Facet<'a> {
    kind: i64,
    bytes: &'a [u8],
    blob_id: Option<&'a str>,
    blob_bytes: i64,
}

impl<'a> Facet<'a> {
    fn new(value: Option<&'a Value>, blob: Option<BlobRef<'a>>) -> Self {
        let (kind, bytes) =
            value.map_or((ABSENT, &[][..]), |value| (value.kind as i64, &value.bytes));
        Self {
            kind,
            bytes,
            blob_id: blob.map(|blob| blob.id),
            blob_bytes: blob.map_or(0, |blob| blob.bytes),
        }
    }

    fn size(&self, key: &[u8]) -> i64 {
        usage::ROW_BYTES + (key.len() + self.bytes.len()) as i64 + self.blob_bytes
    }
}

impl Store {
    pub async fn get(
        &self,
        permit: &ReadPermit,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Value>, DatabaseError> {
        read(&mut self.0.lease().await?, permit, key.as_ref()).await
    }

    /// Returns the labels at which a reader can see that `key` has a value, newest first, up to a thousand.
    pub(crate) async fn labels_with_a_value(
        &self,
        permit: &ReadPermit,
        key: &[u8],
    ) -> Result<Vec<StoredLabel>, DatabaseError> {
        let dialect = self.0.dialect();
        let select = Statement::join(
            [
                sql!("SELECT label_stem, label_id "),
                queries::values_of(dialect, key),
                sql!(" AND ("),
                is_in(dialect, permit.visible()),
                sql!(") ORDER BY position DESC LIMIT 1000"),
            ],
            "",
        );
        self.0
            .fetch(select)
            .await?
            .iter()
            .map(queries::label_in)
            .collect()
    }

    /// Returns the label of the value that a reader gets, if it gets one.
    pub(crate) async fn label_of_value(
        &self,
        permit: &ReadPermit,
        key: &[u8],
    ) -> Result<Option<StoredLabel>, DatabaseError> {
        let select = queries::newest(
            self.0.dialect(),
            permit.visible(),
            key,
            "label_stem, label_id",
        );
        match self
            .0
            .fetch(select)
            .await?
            .iter()
            .max_by_key(|row| row.integer(0).ok())
        {
            Some(row) if row.integer(1)? > ABSENT => {
                Ok(Some((row.text(2)? + &row.text(3)?).into()))
            }
            _ => Ok(None),
        }
    }

    pub fn writer<'a>(&'a self, author: Option<Author<'a>>) -> Writer<'a> {
        Writer {
            database: &self.0,
            author,
            watch: None,
            full: None,
        }
    }

    /// Writes as [`Writer::write`] does, with no history.
    pub async fn write(
        &self,
        permit: &WritePermit,
        key: &str,
        value: Option<&Value>,
    ) -> Result<(), WriteError> {
        self.writer(None).write(permit, key, value).await
    }

    /// Writes as [`Writer::write_if`] does, with no history.
    pub async fn write_if(
        &self,
        permit: &WritePermit,
        key: &str,
        test: impl FnOnce(Option<&Value>) -> bool,
        value: Option<&Value>,
    ) -> Result<bool, WriteError> {
        self.writer(None).write_if(permit, key, test, value).await
    }

    pub(crate) async fn lock<'a>(&'a self, key: &'a [u8]) -> Result<Locked<'a>, DatabaseError> {
        self.writer(None).lock(key).await
    }
}

async fn read(
    lease: &mut ConnectionLease<'_>,
    permit: &ReadPermit,
    key: &[u8],
) -> Result<Option<Value>, DatabaseError> {
    let select = queries::newest(lease.dialect(), permit.visible(), key, "value");
    let rows = lease.fetch(select).await?;
    match rows.iter().max_by_key(|row| row.integer(0).ok()) {
        Some(row) => Ok(Value::from_stored(row.integer(1)?, row.bytes(2)?)),
        None => Ok(None),
    }
}
