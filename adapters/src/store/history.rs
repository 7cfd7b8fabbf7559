//! Who made each recent write, and what it dropped, so that it can be rolled back. No action can read this.

use std::time::Duration;

use super::queries;
use crate::audit::stored;
use crate::clock::now;
use crate::database::{Database, DatabaseError, Dialect, Statement};
use crate::sql;
use trapeze_policy::{Label, Scope};

/// The columns that `facets` and `dropped_facets` share.
pub(super) const FACET: &str = "store_key, label_stem, label_id, position, kind, blob_id, value";
const FORGOTTEN_AT_ONCE: i64 = 2000;

/// Of one write.
#[derive(Debug, Clone, Copy)]
pub struct Author<'a> {
    action: &'a str,
    activation: &'a str,
    happened: i64,
    /// Milliseconds since 1970.
    pub(super) expires: i64,
}

impl<'a> Author<'a> {
    /// `None` if no history is kept.
    pub fn new(action: &'a str, activation: &'a str, keep: Duration) -> Option<Self> {
        let (happened, keep) = (now(), i64::try_from(keep.as_millis()).ok()?);
        (keep > 0).then(|| Self {
            action: stored(action),
            activation: stored(activation),
            happened,
            expires: happened.saturating_add(keep),
        })
    }

    /// It needs the FROM of the facets that are dropped.
    pub(super) fn keep(&self) -> Statement<'a> {
        let insert = sql!("INSERT INTO dropped_facets (expires, happened, ").then(sql!(FACET));
        let select = sql!(") SELECT ?, ?, ", self.expires, self.happened);
        insert.then(select).then(sql!(FACET)).then(sql!(" "))
    }

    /// It needs the FROM of the facet that has been written.
    pub(super) fn sign(&self) -> Statement<'a> {
        sql!(
            "INSERT INTO writes (expires, happened, action, activation, store_key, label_stem, label_id, position) \
             SELECT ?, ?, ?, ?, store_key, label_stem, label_id, position ",
            self.expires,
            self.happened,
            self.action,
            self.activation,
        )
    }

    pub(super) fn keep_facets(
        &self,
        dialect: Dialect,
        scope: &'a Scope,
        key: &'a [u8],
    ) -> Statement<'a> {
        self.keep()
            .then(queries::from_facets_of(dialect, scope, key))
    }

    pub(super) fn sign_facet(&self, label: &'a Label, key: &'a [u8]) -> Statement<'a> {
        self.sign().then(sql!(
            "FROM facets WHERE label_stem = ? AND label_id = ? AND store_key = ?",
            label.stem(),
            label.id(),
            key
        ))
    }
}

/// Deletes some of what has expired, and says whether that was all.
pub(crate) async fn forget_some(database: &Database) -> Result<bool, DatabaseError> {
    let mut is_all = true;
    for table in ["writes", "dropped_facets"] {
        let expired = |until: i64| sql!(table).then(sql!(" WHERE expires <= ?", until));
        let order = sql!(" ORDER BY expires LIMIT ?", FORGOTTEN_AT_ONCE);
        let select = sql!("SELECT expires FROM ")
            .then(expired(now()))
            .then(order);
        let rows = database.fetch(select).await?;
        if let Some(last) = rows.last() {
            let delete = sql!("DELETE FROM ").then(expired(last.integer(0)?));
            database.execute(delete).await?;
        }
        is_all &= (rows.len() as i64) < FORGOTTEN_AT_ONCE;
    }
    Ok(is_all)
}
