//! The faceted key-value store.
//!
//! A key holds a sequence of labelled writes. A read gives the newest that the reader may see. A
//! write drops those at or above its label and is appended. A delete is a write of "absent".

pub(crate) mod routes;
mod selection;

use bytes::Bytes;
use futures_util::TryStreamExt;
use sqlx::Row;
use trapeze_policy::{ReadPermit, WritePermit};

use crate::database::{Database, DatabaseError};
use selection::Selection;

pub const MAX_KEY_BYTES: usize = 1024;
pub const MAX_VALUE_BYTES: usize = 4 << 20;

#[derive(Debug, Clone)]
pub struct Store(pub Database);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Value {
    pub kind: Kind,
    pub bytes: Bytes,
}

/// The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Json = 1,
    Bytes = 2,
}

const ABSENT: i64 = 0;

impl Store {
    pub async fn get(
        &self,
        permit: &ReadPermit,
        key: &str,
    ) -> Result<Option<Value>, DatabaseError> {
        let selection = Selection::new(permit.visible());
        let query = selection.bind(selection::NEWEST_FACET).bind(key.as_bytes());
        let Some(row) = query.fetch_optional(self.0.pool().await?).await? else {
            return Ok(None);
        };
        let stored: i64 = row.try_get("kind")?;
        let bytes = Bytes::from(row.try_get::<Vec<u8>, _>("value")?);
        let kind = [Kind::Json, Kind::Bytes]
            .into_iter()
            .find(|kind| *kind as i64 == stored);
        Ok(kind.map(|kind| Value { kind, bytes }))
    }

    /// Writes `value`, or "absent". It is on disk when this returns.
    pub async fn write(
        &self,
        permit: &WritePermit,
        key: &str,
        value: Option<&Value>,
    ) -> Result<(), DatabaseError> {
        let mut transaction = self.0.pool().await?.begin_with("BEGIN IMMEDIATE").await?;
        let selection = Selection::new(permit.superseded());
        let drop_older = selection.bind(selection::DROP_FACETS).bind(key.as_bytes());
        drop_older.execute(&mut *transaction).await?;
        sqlx::query(
            "INSERT INTO facets (key, label_stem, label_id, kind, value) VALUES (?, ?, ?, ?, ?)",
        )
        .bind(key.as_bytes())
        .bind(permit.label().stem())
        .bind(permit.label().id())
        .bind(value.map_or(ABSENT, |value| value.kind as i64))
        .bind(value.map_or(&[][..], |value| &value.bytes))
        .execute(&mut *transaction)
        .await?;
        Ok(transaction.commit().await?)
    }

    /// The keys that have a value for this reader, in byte order; `None` if they would not fit in
    /// one value.
    pub async fn keys(&self, permit: &ReadPermit) -> Result<Option<Vec<String>>, DatabaseError> {
        let selection = Selection::new(permit.visible());
        let mut rows = selection
            .bind(selection::PRESENT_KEYS)
            .fetch(self.0.pool().await?);
        let (mut keys, mut size) = (Vec::new(), 0);
        while let Some(row) = rows.try_next().await? {
            let key = String::from_utf8_lossy(row.try_get("key")?).into_owned();
            // As JSON, where one control character takes six bytes.
            size += serde_json::json!(key).to_string().len() + ",".len();
            if size > MAX_VALUE_BYTES {
                return Ok(None);
            }
            keys.push(key);
        }
        Ok(Some(keys))
    }
}
