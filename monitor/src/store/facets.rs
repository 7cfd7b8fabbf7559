//! A key's facets at every label, for the operator alone.

use trapeze_policy::StoredLabel;

use super::selection::Selection;
use super::{Store, Value, queries};
use crate::database::{DatabaseError, Row};
use crate::sql;

#[derive(Debug)]
pub struct StoredFacet {
    pub label: StoredLabel,
    /// The facet holds this value. `None` stands for a delete.
    pub value: Option<Value>,
    /// This says who wrote the facet and when, for as long as the history has that.
    pub written: Option<Written>,
}

#[derive(Debug)]
pub struct Written {
    /// The write happened at this time, in milliseconds since 1970.
    pub happened: i64,
    pub action: String,
    pub activation: String,
}

impl Store {
    /// Returns every facet of a key, oldest first, whatever the policy. It looks once for each stem that the
    /// store has.
    pub async fn facets(&self, key: &[u8]) -> Result<Vec<StoredFacet>, DatabaseError> {
        let (mut rows, mut stem) = (Vec::new(), String::new());
        let columns = || sql!("SELECT label_stem, label_id, position, kind, value ");
        loop {
            let next = sql!(
                "SELECT label_stem FROM facets WHERE label_stem > ? ORDER BY label_stem LIMIT 1",
                &*stem
            );
            let Some(row) = self.0.fetch(next).await?.pop() else {
                break;
            };
            stem = row.text(0)?;
            let from = match stem.ends_with(':') {
                true => Selection::Family(&stem).source_of(self.0.dialect(), key),
                false => sql!(
                    "FROM facets WHERE label_stem = ? AND label_id = '' AND store_key = ?",
                    &*stem,
                    key
                ),
            };
            rows.extend(self.0.fetch(columns().then(from)).await?);
        }
        rows.sort_by_key(|row| row.integer(2).ok());
        let select = sql!(
            "SELECT position, happened, action, activation FROM writes WHERE store_key = ?",
            key
        );
        let mut writes = std::collections::HashMap::new();
        for row in self.0.fetch(select).await? {
            let written = Written {
                happened: row.integer(1)?,
                action: row.text(2)?,
                activation: row.text(3)?,
            };
            writes.insert(row.integer(0)?, written);
        }
        let facet = |row: &Row| {
            Ok(StoredFacet {
                label: queries::label_in(row)?,
                value: Value::from_stored(row.integer(3)?, row.bytes(4)?),
                written: writes.remove(&row.integer(2)?),
            })
        };
        rows.iter().map(facet).collect()
    }
}
