//! Removes one label's facets, history and blobs, for the erasure of a tenant.
//!
//! Nothing here counts usage off. The caller forgets the label's usage once all its rows have gone.

use trapeze_policy::{Label, Scope, StoredLabel};

use super::selection::Selection;
use super::{Store, history, loose, queries};
use crate::database::{DatabaseError, Dialect, Statement};
use crate::sql;

const KEYS_AT_ONCE: i64 = 64;
const ROWS_AT_ONCE: i64 = 200;

/// Builds the condition that a row of `facets` is at one of these labels.
pub(crate) fn is_in(dialect: Dialect, scopes: &[Scope]) -> Statement<'_> {
    let selections = Selection::covering(scopes);
    let each = selections.iter().map(|it| it.condition(dialect));
    sql!("(")
        .then(Statement::join(each, ") OR ("))
        .then(sql!(")"))
}

impl Store {
    /// Removes the label's facets, and lists their blobs as loose. No other label's facet is touched.
    pub(crate) async fn erase_facets(&self, label: &Label) -> Result<(), DatabaseError> {
        let (dialect, own) = (self.0.dialect(), Selection::One(label.clone()));
        loop {
            let select = sql!("SELECT store_key ").then(own.source(dialect));
            let first = select.then(sql!(" ORDER BY store_key LIMIT ?", KEYS_AT_ONCE));
            let rows = self.0.fetch(first).await?;
            if rows.is_empty() {
                return Ok(());
            }
            let mut lease = self.0.transaction().await?;
            // A writer holds one key's lock, so it cannot deadlock with these.
            for row in &rows {
                queries::lock(&mut lease, row.bytes(0)?).await?;
            }
            for row in &rows {
                let key = row.bytes(0)?;
                let facet = || own.source_of(dialect, key);
                let loosen = loose::add_those_of(dialect, facet(), 0);
                lease.execute(loosen).await?;
                lease.execute(queries::delete(dialect, facet())).await?;
            }
            lease.commit().await?;
        }
    }

    /// Removes the label's writes and dropped values from the history.
    pub(crate) async fn erase_history(&self, label: &Label) -> Result<(), DatabaseError> {
        let own = || sql!("label_stem = ? AND label_id = ?", label.stem(), label.id());
        for table in ["writes", "dropped_facets"] {
            self.delete_in_turns(table, "expires", own, Some(history::LOCK))
                .await?;
        }
        Ok(())
    }

    /// Deletes `those` rows of a table, some at a time by their integer column `order`.
    pub(crate) async fn delete_in_turns<'a>(
        &self,
        table: &'static str,
        order: &'static str,
        those: impl Fn() -> Statement<'a>,
        lock: Option<&[u8]>,
    ) -> Result<(), DatabaseError> {
        let from = || Statement::join([sql!("FROM"), sql!(table), sql!("WHERE"), those()], " ");
        loop {
            let limit = sql!("LIMIT ?", ROWS_AT_ONCE);
            let first = [
                sql!("SELECT"),
                sql!(order),
                from(),
                sql!("ORDER BY"),
                sql!(order),
                limit,
            ];
            let Some(last) = self.0.fetch(Statement::join(first, " ")).await?.pop() else {
                return Ok(());
            };
            let mut lease = self.0.transaction().await?;
            if let Some(name) = lock {
                queries::lock(&mut lease, name).await?;
            }
            let end = sql!("<= ?", last.integer(0)?);
            let delete = [sql!("DELETE"), from(), sql!("AND"), sql!(order), end];
            lease.execute(Statement::join(delete, " ")).await?;
            lease.commit().await?;
        }
    }

    /// Gives up a blob that is still being written, so that it takes no more bytes and is erased as the label's.
    pub(crate) async fn seize_blob(
        &self,
        blob: &str,
        label: &StoredLabel,
    ) -> Result<(), DatabaseError> {
        let update = "UPDATE loose_blobs SET expires = 0, upload = NULL, label = ? WHERE blob_id = ? AND label = ''";
        self.0.execute(sql!(update, label, blob)).await.map(drop)
    }

    /// Has all the label's loose blobs expire now, even those that could not be deleted before.
    pub(crate) async fn expire_blobs(&self, label: &StoredLabel) -> Result<(), DatabaseError> {
        let update = sql!("UPDATE loose_blobs SET expires = 0 WHERE label = ?", label);
        self.0.execute(update).await.map(drop)
    }
}
