//! The erasure of a tenant from every table.
//!
//! Each step finds its own rows and deletes them in short transactions. A row goes only after those that are
//! found through it, so a second erasure finishes one that was interrupted.

use std::sync::atomic::{AtomicU32, Ordering};

use trapeze_policy::{Label, StoredLabel, Tenant};

use super::{census, unfinished};
use crate::audit::Audit;
use crate::clients::aws::Aws;
use crate::database::{Database, DatabaseError, Statement};
use crate::queue::jobs::{self, RetryableError};
use crate::store::{Store, Sweep};
use crate::users::Users;
use crate::{objects, sql, workflows};

/// After this many blobs that could not be deleted, the rest are left for later.
const MAX_FAILURES: u32 = 5;

/// An `Erasure` counts or removes all that one tenant has in a store.
#[derive(Debug)]
pub struct Erasure<'a> {
    pub store: &'a Store,
    pub tenant: &'a Tenant<'a>,
}

#[derive(Debug, thiserror::Error)]
pub enum ErasureError {
    #[error("the bytes of some objects are still there: {0}")]
    Bytes(String),
    #[error(transparent)]
    Run(#[from] RetryableError),
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

impl Erasure<'_> {
    /// Returns the name of each kind of data, with how much of it the tenant has at one moment.
    pub async fn count(&self) -> Result<Vec<(&'static str, u64)>, ErasureError> {
        let (mut lease, tenant) = (self.database().lease().await?, self.tenant);
        lease.begin_snapshot().await?;
        let (runs, objects) = ([workflows::KEY_PREFIX], [objects::FIRST_BYTE]);
        let all = Statement::default;
        let values = || sql!("AND store_key < ?", &runs[..]);
        let records = || {
            sql!(
                "AND store_key >= ? AND store_key < ?",
                &runs[..],
                &objects[..]
            )
        };
        let objects = || sql!("AND store_key >= ?", &objects[..]);
        let of_users =
            "(SELECT label FROM user_buckets JOIN users ON users.name = user_name) AS buckets";
        let of_lanes = "(SELECT label FROM stream_records JOIN jobs ON jobs.id = lane) AS records";
        let kinds: [(_, _, &dyn Fn() -> _); 14] = [
            ("Grants", "grants", &all),
            ("Remembered logins", "logins", &all),
            ("Users' first labels", "users", &all),
            ("Users' buckets", of_users, &all),
            ("Secrets", "secrets", &all),
            ("Values", "facets", &values),
            ("Objects", "facets", &objects),
            ("Records of runs", "facets", &records),
            ("Writes in the history", "writes", &all),
            ("Values in the history", "dropped_facets", &all),
            ("Bytes of old objects", "loose_blobs", &all),
            ("Records on streams", of_lanes, &all),
            ("Dead letters", "dead_letters", &all),
            ("Raises of tasks", "task_raises", &all),
        ];
        let mut counts = Vec::new();
        for (name, table, condition) in kinds {
            let each = census::count(&mut lease, tenant, table, condition).await?;
            counts.push((name, each.iter().map(|it| it.1).sum()));
        }
        let found = unfinished::find(&mut lease, tenant).await?;
        let others = [
            (
                "Unfinished uploads and requests",
                found.blobs.len() + found.requests.len(),
            ),
            (
                "Waiting jobs",
                census::jobs(&mut lease, tenant).await?.len(),
            ),
            (
                "Runs under way",
                workflows::runs_of(&mut lease, tenant).await?.len(),
            ),
        ];
        counts.extend(others.map(|(name, count)| (name, count as u64)));
        lease.roll_back().await?;
        Ok(counts)
    }

    /// Erases the tenant. Grants go first and waiting work next, so that little is written meanwhile.
    pub async fn erase(&self) -> Result<(), ErasureError> {
        let label = self.tenant.label().to_string();
        Audit(self.database().clone())
            .record_change("erase", &label, "")
            .await?;
        self.on_sqlite("PRAGMA secure_delete = ON").await?;
        self.erase_grants().await?;
        self.erase_runs().await?;
        self.erase_unfinished().await?;
        self.erase_queues().await?;
        for (_, label) in self.labels_in(&["facets"]).await? {
            self.store.erase_facets(&label).await?;
        }
        // Until then, a lower label's write could move one of those facets into the history.
        for (_, label) in self.labels_in(&["writes", "dropped_facets"]).await? {
            self.store.erase_history(&label).await?;
        }
        for table in ["secrets", "history_gaps", "blob_charges", "label_usage"] {
            for (label, _) in self.labels_in(&[table]).await? {
                let delete = sql!("DELETE FROM ").then(sql!(table));
                let delete = delete.then(sql!(" WHERE label = ?", &label));
                self.database().execute(delete).await?;
            }
        }
        let outcome = self.erase_blobs().await;
        self.on_sqlite("PRAGMA wal_checkpoint(TRUNCATE)").await?;
        outcome
    }

    async fn erase_grants(&self) -> Result<(), DatabaseError> {
        let users = Users(self.database().clone());
        users.erase_from_tokens(self.tenant.scopes()).await?;
        for (label, _) in self.labels_in(&["grants", "logins", "users"]).await? {
            users.erase_label(&label).await?;
        }
        Ok(())
    }

    async fn erase_runs(&self) -> Result<(), ErasureError> {
        let (database, stand_in) = (self.database(), self.tenant.stand_in());
        // Without its row, a task that had raised and then died would seem to have failed at its first label.
        for (label, _) in self.labels_in(&["task_raises"]).await? {
            let update = sql!(
                "UPDATE task_raises SET label = ? WHERE label = ?",
                &stand_in,
                &label
            );
            database.execute(update).await?;
        }
        let runs = workflows::runs_of(&mut database.lease().await?, self.tenant).await?;
        for id in runs.keys() {
            workflows::erase_from_run(database, self.tenant, id).await?;
        }
        Ok(())
    }

    async fn erase_unfinished(&self) -> Result<(), DatabaseError> {
        let found = unfinished::find(&mut self.database().lease().await?, self.tenant).await?;
        for blob in &found.blobs {
            self.store
                .seize_blob(blob, &self.tenant.label().into())
                .await?;
        }
        // A request goes with its head in one statement, so that no proxy sends a part of it.
        for (blob, piece) in &found.requests {
            let delete = "DELETE FROM blob_chunks WHERE blob_id = ? AND piece = ?";
            self.database()
                .execute(sql!(delete, &**blob, &**piece))
                .await?;
        }
        Ok(())
    }

    async fn erase_queues(&self) -> Result<(), DatabaseError> {
        let (store, database) = (self.store, self.database());
        let found = census::jobs(&mut database.lease().await?, self.tenant).await?;
        for (id, _) in &found {
            let in_lane = || sql!("lane = ?", &**id);
            store
                .delete_in_turns("stream_records", "number", in_lane, None)
                .await?;
            // Whoever adds a record locks its job first, so none is left without one.
            let mut lease = database.transaction().await?;
            jobs::remove(&mut lease, id).await?;
            lease
                .execute(sql!("DELETE FROM stream_records WHERE ").then(in_lane()))
                .await?;
            lease.commit().await?;
        }
        for (label, _) in self.labels_in(&["dead_letters"]).await? {
            let own = || sql!("label = ?", &label);
            store
                .delete_in_turns("dead_letters", "number", own, None)
                .await?;
        }
        Ok(())
    }

    /// Deletes the bytes of all the tenant's loose blobs, without the time that readers usually get.
    async fn erase_blobs(&self) -> Result<(), ErasureError> {
        let (labels, failures) = (self.labels_in(&["loose_blobs"]).await?, AtomicU32::new(0));
        for (label, _) in &labels {
            self.store.expire_blobs(label).await?;
        }
        let sweep = Sweep {
            database: self.database(),
            aws: &Aws::default(),
            note: |_| {
                failures.fetch_add(1, Ordering::Relaxed);
            },
        };
        let failed = |cause: trapeze_common::BoxError| ErasureError::Bytes(cause.to_string());
        for (label, _) in &labels {
            while failures.load(Ordering::Relaxed) < MAX_FAILURES
                && sweep.step(Some(label)).await.map_err(failed)?
            {}
        }
        for (label, _) in &labels {
            let left =
                "SELECT failure FROM loose_blobs WHERE label = ? AND failure IS NOT NULL LIMIT 1";
            if let Some(row) = self.database().fetch(sql!(left, label)).await?.pop() {
                return Err(ErasureError::Bytes(row.text(0)?));
            }
        }
        Ok(())
    }

    async fn labels_in(
        &self,
        tables: &[&'static str],
    ) -> Result<Vec<(StoredLabel, Label)>, DatabaseError> {
        census::labels(&mut self.database().lease().await?, self.tenant, tables).await
    }

    async fn on_sqlite(&self, pragma: &'static str) -> Result<(), DatabaseError> {
        if self.database().file().is_some() {
            self.database().fetch(sql!(pragma)).await?;
        }
        Ok(())
    }

    fn database(&self) -> &Database {
        &self.store.0
    }
}
