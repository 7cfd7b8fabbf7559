//! Leaves keys as they would be had some writes never been made.
//!
//! A read gives the newest write that it may see, so it is enough to remove those writes, and to put
//! back the newest that each label has left.

use std::collections::{BTreeMap, BTreeSet};

use trapeze_policy::StoredLabel;

use super::history::{self, FACET};
use super::usage::{self, DATA, KEPT, SPARE, Tally};
use super::{Locked, Store, loose, queries};
use crate::audit::made_by;
use crate::causes::Causes;
use crate::database::{DatabaseError, Row, Statement, reserve};
use crate::sql;
use trapeze_common::clock::now;
use trapeze_common::clock::now_in_seconds;

/// A `RollbackTarget` names the action or activation whose writes are to be undone. At least one of the two
/// names is given.
#[derive(Debug)]
pub struct RollbackTarget {
    pub action: Option<String>,
    pub activation: Option<String>,
    /// This says whether the writes of what the target has led to count as its own: callees, later steps,
    /// consumers and tasks.
    pub with_effects: bool,
    /// Writes count from this time on, in milliseconds since 1970.
    pub since: i64,
}

#[derive(Debug)]
pub struct Write {
    place: FacetId,
    happened: i64,
    expires: i64,
}

/// A `FacetId` identifies one of a key's facets by its label and position.
#[derive(Debug)]
pub(super) struct FacetId {
    /// These are the two columns in which a facet's label is kept.
    label_stem: String,
    label_id: String,
    position: i64,
}

/// An `Undone` lists the labels whose facets a rollback has touched in one key.
#[derive(Debug, Default)]
pub struct Undone {
    pub removed: BTreeSet<StoredLabel>,
    pub restored: BTreeSet<StoredLabel>,
    /// The objects of these labels should have come back, but their bytes are gone.
    pub lost: BTreeSet<StoredLabel>,
    /// The values of these labels are not restored, because a write that is in no history may have deleted
    /// them, before or after the undone writes.
    pub doubtful: BTreeSet<StoredLabel>,
}

impl FacetId {
    pub fn read(row: &Row) -> Result<Self, DatabaseError> {
        Ok(Self {
            label_stem: row.text(0)?,
            label_id: row.text(1)?,
            position: row.integer(2)?,
        })
    }

    pub fn label(&self) -> StoredLabel {
        format!("{}{}", self.label_stem, self.label_id).into()
    }

    fn at_its_label<'a>(&'a self, table: &'static str, key: &'a [u8]) -> Statement<'a> {
        let those = sql!(
            " WHERE label_stem = ? AND label_id = ? AND store_key = ?",
            &*self.label_stem,
            &*self.label_id,
            key
        );
        sql!(" FROM ").then(sql!(table)).then(those)
    }

    pub fn within<'a>(&'a self, table: &'static str, key: &'a [u8]) -> Statement<'a> {
        (self.at_its_label(table, key)).then(sql!(" AND position = ?", self.position))
    }
}

impl Store {
    /// Returns the time of the oldest write that can still be undone.
    pub async fn history_begins(&self) -> Result<Option<i64>, DatabaseError> {
        let select = sql!(
            "SELECT happened FROM writes WHERE expires > ? ORDER BY happened LIMIT 1",
            now()
        );
        let oldest = self.0.fetch(select).await?.pop();
        oldest.map(|row| row.integer(0)).transpose()
    }

    /// Returns the target's writes, by their keys.
    pub async fn writes_of(
        &self,
        target: &RollbackTarget,
    ) -> Result<BTreeMap<Vec<u8>, Vec<Write>>, DatabaseError> {
        let RollbackTarget {
            action, activation, ..
        } = target;
        let own = || Statement::join(made_by(action, activation), " AND ");
        let parts = [
            sql!("SELECT label_stem, label_id, position, happened, expires, store_key, CASE WHEN "),
            own(),
            sql!(
                " THEN NULL ELSE causes END FROM writes WHERE expires > ? AND happened >= ? AND (",
                now(),
                target.since
            ),
            own(),
            sql!(if target.with_effects {
                " OR causes <> '')"
            } else {
                ")"
            }),
        ];
        let mut all = BTreeMap::<_, Vec<_>>::new();
        let add = |row: Row| {
            let causes = row.optional_bytes(6)?.map(Causes::read);
            if causes.is_some_and(|causes| !causes.include(action, activation)) {
                return Ok(());
            }
            all.entry(row.bytes(5)?.into()).or_default().push(Write {
                place: FacetId::read(&row)?,
                happened: row.integer(3)?,
                expires: row.integer(4)?,
            });
            Ok::<_, DatabaseError>(())
        };
        self.0
            .lease()
            .await?
            .for_each(Statement::join(parts, ""), add)
            .await?;
        Ok(all)
    }

    /// Undoes some writes of one key, in one transaction.
    pub async fn undo(
        &self,
        key: &[u8],
        writes: &[Write],
        is_dry_run: bool,
    ) -> Result<Undone, DatabaseError> {
        reserve::fold_log(&self.0).await;
        let mut locked = self.lock(key).await?;
        queries::lock(&mut locked.lease, history::LOCK).await?;
        let gap = sql!("SELECT coalesce(max(happened), -1) FROM history_gaps");
        let gap = locked.lease.fetch(gap).await?.pop();
        let lost_until = gap.map_or(Ok(-1), |row| row.integer(0))?;
        let is_ending_unknown = match writes.iter().max_by_key(|write| write.place.position) {
            Some(last) => locked.may_have_been_deleted(last, lost_until).await?,
            None => false,
        };
        let (mut undone, mut tally) = (Undone::default(), Tally::default());
        for write in writes {
            if locked.remove(write, &mut tally).await? {
                undone.removed.insert(write.place.label());
            }
        }
        // Those that were dropped before these writes stay as hidden as they were.
        let first = writes
            .iter()
            .map(|write| write.happened)
            .min()
            .unwrap_or_default();
        let labels: BTreeSet<_> = writes.iter().map(|write| write.place.label()).collect();
        let select = sql!(
            "SELECT label_stem, label_id, position, happened, blob_id, kind FROM dropped_facets \
             WHERE store_key = ? ORDER BY position DESC",
            key
        );
        let (mut seen, mut deletes) = (BTreeSet::new(), Vec::new());
        for row in locked.lease.fetch(select).await? {
            let place = FacetId::read(&row)?;
            let dropped = row.integer(3)?;
            let is_wanted = dropped >= first || labels.contains(&place.label());
            if !seen.insert(place.label()) || locked.has_facet_at(&place).await? {
                continue;
            }
            if row.integer(5)? <= 0 {
                deletes.push(place);
            } else if is_wanted && (is_ending_unknown || dropped < first && dropped <= lost_until) {
                undone.doubtful.insert(place.label());
            } else if is_wanted && locked.claim(row.optional_text(4)?).await? {
                locked.restore(&place, &mut tally).await?;
                undone.restored.insert(place.label());
            } else if is_wanted {
                undone.lost.insert(place.label());
            }
        }
        // A delete comes back once it has a value to hide, however long ago it was dropped.
        for place in deletes {
            let older = sql!(" AND position < ?", place.position);
            let hidden = queries::newest_value(locked.lease.dialect(), key, older);
            if !locked.lease.fetch(hidden).await?.is_empty() {
                locked.restore(&place, &mut tally).await?;
                undone.restored.insert(place.label());
            }
        }
        tally.save(&mut locked.lease).await?;
        match is_dry_run {
            true => locked.lease.roll_back().await?,
            false => locked.lease.commit().await?,
        }
        Ok(undone)
    }
}

impl Locked<'_> {
    /// Removes a write, and says whether it was still one of the key's facets.
    async fn remove(&mut self, write: &Write, tally: &mut Tally) -> Result<bool, DatabaseError> {
        let (place, key, lease) = (&write.place, self.key, &mut self.lease);
        let (facet, kept) = (
            || place.within("facets", key),
            || place.within("dropped_facets", key),
        );
        let signed = || (place.within("writes", key)).then(sql!(" AND expires = ?", write.expires));
        let dialect = lease.dialect();
        let sizes = [
            (DATA, facet()),
            (SPARE, facet()),
            (KEPT, kept()),
            ("size", signed()),
        ];
        let sizes = sizes.map(|(size, from)| usage::sum_of(dialect, size, from));
        let [data, spare, value, signature] = usage::measure(lease, sizes).await?;
        let usage = tally.of(&place.label());
        usage.data -= data;
        usage.spare -= spare;
        usage.history -= value + signature;
        lease
            .execute(loose::add_those_of(dialect, facet(), now_in_seconds()))
            .await?;
        lease.execute(sql!("DELETE").then(kept())).await?;
        lease.execute(sql!("DELETE").then(signed())).await?;
        Ok(lease.execute(sql!("DELETE").then(facet())).await? > 0)
    }

    /// Says whether a write's value has been dropped by another write that no history may have any more.
    async fn may_have_been_deleted(
        &mut self,
        write: &Write,
        lost_until: i64,
    ) -> Result<bool, DatabaseError> {
        let within = |table| write.place.within(table, self.key);
        let current = sql!("SELECT position").then(within("facets"));
        if !self.lease.fetch(current).await?.is_empty() {
            return Ok(false);
        }
        let dropped = sql!("SELECT kind, happened").then(within("dropped_facets"));
        Ok(match self.lease.fetch(dropped).await?.pop() {
            Some(row) => row.integer(0)? > 0 && row.integer(1)? <= lost_until,
            // The writer that dropped it keeps no history.
            None => true,
        })
    }

    async fn has_facet_at(&mut self, place: &FacetId) -> Result<bool, DatabaseError> {
        let select = sql!("SELECT position").then(place.at_its_label("facets", self.key));
        Ok(!self.lease.fetch(select).await?.is_empty())
    }

    /// Takes a facet's blob off the loose list, if it has one. Returns false if the blob has expired.
    async fn claim(&mut self, blob: Option<String>) -> Result<bool, DatabaseError> {
        let Some(id) = blob else { return Ok(true) };
        let claim = loose::claim(&id, loose::TIME_TO_RESTORE);
        Ok(self.lease.execute(claim).await? > 0)
    }

    async fn restore(&mut self, place: &FacetId, tally: &mut Tally) -> Result<(), DatabaseError> {
        let (key, lease) = (self.key, &mut self.lease);
        let (facet, kept) = (
            || place.within("facets", key),
            || place.within("dropped_facets", key),
        );
        let insert = [
            sql!("INSERT INTO facets ("),
            sql!(FACET),
            sql!(") SELECT "),
            sql!(FACET),
            kept(),
            // An earlier release can have kept it twice.
            sql!(" LIMIT 1"),
        ];
        lease.execute(Statement::join(insert, "")).await?;
        let sizes = [(DATA, facet()), (SPARE, facet()), (KEPT, kept())];
        let sizes = sizes.map(|(size, from)| usage::sum_of(lease.dialect(), size, from));
        let [data, spare, history] = usage::measure(lease, sizes).await?;
        let usage = tally.of(&place.label());
        usage.data += data;
        usage.spare += spare;
        usage.history -= history;
        lease.execute(sql!("DELETE").then(kept())).await.map(drop)
    }
}
