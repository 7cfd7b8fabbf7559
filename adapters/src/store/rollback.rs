//! Leaves keys as they would be had some writes never been made.
//!
//! A read gives the newest write that it may see, so it is enough to remove those writes, and to put
//! back the newest that each label has left.

use std::collections::{BTreeMap, BTreeSet};

use super::history::FACET;
use super::{Locked, Store, loose};
use crate::audit::made_by;
use crate::clock::now;
use crate::database::{DatabaseError, Row, Statement};
use crate::sql;

/// At least one of the two names is given.
#[derive(Debug)]
pub struct Suspect {
    pub action: Option<String>,
    pub activation: Option<String>,
    /// Milliseconds since 1970.
    pub since: i64,
}

#[derive(Debug)]
pub struct Write {
    place: Place,
    happened: i64,
    expires: i64,
}

/// Of one of a key's facets.
#[derive(Debug)]
struct Place {
    /// Its stem and id.
    label: (String, String),
    position: i64,
}

/// Labels, in one key.
#[derive(Debug, Default)]
pub struct Undone {
    pub removed: BTreeSet<String>,
    pub restored: BTreeSet<String>,
}

impl Place {
    fn read(row: &Row) -> Result<Self, DatabaseError> {
        Ok(Self {
            label: (row.text(0)?, row.text(1)?),
            position: row.integer(2)?,
        })
    }

    fn name(&self) -> String {
        format!("{}{}", self.label.0, self.label.1)
    }

    fn at_its_label<'a>(&'a self, table: &'static str, key: &'a [u8]) -> Statement<'a> {
        let (stem, id) = &self.label;
        let those = sql!(
            " WHERE label_stem = ? AND label_id = ? AND store_key = ?",
            &**stem,
            &**id,
            key
        );
        sql!(" FROM ").then(sql!(table)).then(those)
    }

    fn within<'a>(&'a self, table: &'static str, key: &'a [u8]) -> Statement<'a> {
        (self.at_its_label(table, key)).then(sql!(" AND position = ?", self.position))
    }
}

impl Store {
    /// The time of the oldest write that can still be undone.
    pub async fn history_begins(&self) -> Result<Option<i64>, DatabaseError> {
        let select = sql!(
            "SELECT happened FROM writes WHERE expires > ? ORDER BY happened LIMIT 1",
            now()
        );
        let oldest = self.0.fetch(select).await?.pop();
        oldest.map(|row| row.integer(0)).transpose()
    }

    /// By their keys.
    pub async fn writes_of(
        &self,
        suspect: &Suspect,
    ) -> Result<BTreeMap<Vec<u8>, Vec<Write>>, DatabaseError> {
        let mut parts = vec![sql!(
            "SELECT label_stem, label_id, position, happened, expires, store_key FROM writes \
             WHERE expires > ? AND happened >= ?",
            now(),
            suspect.since
        )];
        parts.extend(made_by(&suspect.action, &suspect.activation));
        let mut all = BTreeMap::<_, Vec<_>>::new();
        let add = |row: Row| {
            all.entry(row.bytes(5)?.into()).or_default().push(Write {
                place: Place::read(&row)?,
                happened: row.integer(3)?,
                expires: row.integer(4)?,
            });
            Ok::<_, DatabaseError>(())
        };
        self.0
            .lease()
            .await?
            .for_each(Statement::join(parts, " AND "), add)
            .await?;
        Ok(all)
    }

    /// In one transaction.
    pub async fn undo(
        &self,
        key: &[u8],
        writes: &[Write],
        is_dry_run: bool,
    ) -> Result<Undone, DatabaseError> {
        let mut locked = self.lock(key).await?;
        let mut undone = Undone::default();
        for write in writes {
            if locked.remove(write).await? {
                undone.removed.insert(write.place.name());
            }
        }
        // Those that were dropped before these writes stay as hidden as they were.
        let first = writes
            .iter()
            .map(|write| write.happened)
            .min()
            .unwrap_or_default();
        let labels: BTreeSet<_> = writes.iter().map(|write| &write.place.label).collect();
        let select = sql!(
            "SELECT label_stem, label_id, position, happened, blob_id FROM dropped_facets \
             WHERE store_key = ? ORDER BY position DESC",
            key
        );
        let mut seen = BTreeSet::new();
        for row in locked.lease.fetch(select).await? {
            let place = Place::read(&row)?;
            let is_wanted = row.integer(3)? >= first || labels.contains(&place.label);
            if seen.insert(place.name())
                && is_wanted
                && locked.restore(&place, row.optional_text(4)?).await?
            {
                undone.restored.insert(place.name());
            }
        }
        match is_dry_run {
            true => locked.lease.roll_back().await?,
            false => locked.lease.commit().await?,
        }
        Ok(undone)
    }
}

impl Locked<'_> {
    /// Whether it was still one of the key's facets.
    async fn remove(&mut self, write: &Write) -> Result<bool, DatabaseError> {
        let (place, key, lease) = (&write.place, self.key, &mut self.lease);
        lease
            .execute(loose::add_those_of(
                place.within("facets", key),
                loose::now(),
            ))
            .await?;
        let delete = |table| sql!("DELETE").then(place.within(table, key));
        lease.execute(delete("dropped_facets")).await?;
        lease
            .execute(delete("writes").then(sql!(" AND expires = ?", write.expires)))
            .await?;
        Ok(lease.execute(delete("facets")).await? > 0)
    }

    /// Not if its label has a newer facet, or its blob has expired.
    async fn restore(
        &mut self,
        place: &Place,
        blob: Option<String>,
    ) -> Result<bool, DatabaseError> {
        let (key, lease) = (self.key, &mut self.lease);
        let newer = sql!("SELECT position").then(place.at_its_label("facets", key));
        if !lease.fetch(newer).await?.is_empty() {
            return Ok(false);
        }
        if let Some(id) = blob
            && lease
                .execute(loose::claim(&id, loose::TIME_TO_RESTORE))
                .await?
                == 0
        {
            return Ok(false);
        }
        let kept = || place.within("dropped_facets", key);
        let insert = Statement::join(
            [
                sql!("INSERT INTO facets ("),
                sql!(FACET),
                sql!(") SELECT "),
                sql!(FACET),
                kept(),
                // A race on PostgreSQL can have kept it twice.
                sql!(" LIMIT 1"),
            ],
            "",
        );
        let is_restored = lease.execute(insert).await? > 0;
        lease.execute(sql!("DELETE").then(kept())).await?;
        Ok(is_restored)
    }
}
