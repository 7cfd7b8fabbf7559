//! Keeps a policy from taking effect unawares if it removes or reorders labels that stored data has.

use std::fmt::Write;

use trapeze_common::clock::now;
use trapeze_policy::{Change, Effect, Flows, Policy};

use crate::database::{Database, DatabaseError, Dialect, Statement};
use crate::sql;

/// A `LabelOrder` checks the policy of one application, or one policy file, against the labels that a store's
/// data has.
#[derive(Debug)]
pub struct LabelOrder<'a> {
    pub database: &'a Database,
    pub owner: String,
    pub policy: &'a Policy,
}

#[derive(Debug, thiserror::Error)]
pub enum OrderError {
    #[error(
        "the policy of the {owner} changes labels that stored data has:\n{effects}  if that is meant, run `trapeze policy accept` on it, with the same store"
    )]
    Unaccepted { owner: String, effects: String },
    #[error(
        "the store's record of the earlier policy is damaged; `trapeze policy accept` replaces it"
    )]
    Damaged,
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

impl LabelOrder<'_> {
    /// Fails if stored data would have other readers. Otherwise says whether the order is a new one.
    pub async fn check(&self) -> Result<bool, OrderError> {
        let select = sql!(
            "SELECT flows FROM label_orders WHERE owner = ?",
            &*self.owner
        );
        let Some(row) = self.database.fetch(select).await?.pop() else {
            return Ok(true);
        };
        let old: Flows = serde_json::from_slice(row.bytes(0)?).or(Err(OrderError::Damaged))?;
        let mut effects = String::new();
        for change in self.policy.changes_since(&old) {
            let uses = self.uses(&change).await?;
            if !uses.is_empty() {
                let _ = writeln!(effects, "  - {change} ({})", uses.join(", "));
            }
        }
        match effects.is_empty() {
            true => Ok(old != self.policy.flows()),
            false => Err(OrderError::Unaccepted {
                owner: self.owner.clone(),
                effects,
            }),
        }
    }

    /// Checks a policy that is about to take effect, and records its order if that is new.
    pub async fn adopt(&self) -> Result<(), OrderError> {
        if self.check().await? {
            self.accept().await?;
        }
        Ok(())
    }

    pub async fn accept(&self) -> Result<(), DatabaseError> {
        let flows = serde_json::json!(self.policy.flows()).to_string();
        let insert = sql!(
            "INSERT INTO label_orders (owner, flows) VALUES (?, ?) ",
            &*self.owner,
            &*flows
        );
        let otherwise = match self.database.dialect() {
            Dialect::MySql => "ON DUPLICATE KEY UPDATE flows = ?",
            _ => "ON CONFLICT (owner) DO UPDATE SET flows = ?",
        };
        self.database
            .execute(insert.then(sql!(otherwise, &*flows)))
            .await
            .map(drop)
    }

    /// Describes the stored data that a change affects, in texts such as "users: 2".
    async fn uses(&self, change: &Change) -> Result<Vec<String>, DatabaseError> {
        let stem = change.stem();
        // The members of `user:` come before `user;`.
        let end = stem.strip_suffix(':').map(|name| format!("{name};"));
        let labelled = |table| -> Statement<'_> {
            sql!(table).then(match &end {
                Some(end) => sql!(" WHERE label > ? AND label < ?", stem, &**end),
                None => sql!(" WHERE label = ?", stem),
            })
        };
        let mut uses = Vec::new();
        for (what, rows) in [
            (
                "keys, objects and runs",
                sql!("facets WHERE label_stem = ?", stem),
            ),
            ("users", labelled("users")),
            ("grants", labelled("grants").then(sql!(" AND is_held = 1"))),
            (
                "remembered logins",
                labelled("logins").then(sql!(" AND expires > ?", now())),
            ),
            ("secrets", labelled("secrets")),
            ("waiting batches and steps", labelled("jobs")),
            ("dead letters", labelled("dead_letters")),
        ] {
            for row in self
                .database
                .fetch(sql!("SELECT count(*) FROM ").then(rows))
                .await?
            {
                let count = row.integer(0)?;
                uses.extend((count > 0).then(|| format!("{what}: {count}")));
            }
            // Users are added with a new label before it is deployed.
            if change.effect == Effect::Added {
                break;
            }
        }
        Ok(uses)
    }
}
