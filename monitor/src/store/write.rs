//! A write as a transaction. Its statements are the same whatever other labels hold.

use std::sync::Arc;

use trapeze_policy::{ReadPermit, StoredLabel, WritePermit};

use super::room::Full;
use super::selection::Selection;
use super::usage::{self, OverQuota, Tally};
use super::{Author, BlobRef, Facet, SPARE, Value, history, loose, queries, read};
use crate::audit::{Finding, Watch, Watching};
use crate::database::{ConnectionLease, Database, DatabaseError, Dialect};
use crate::sql;
use trapeze_common::clock::now_in_seconds;

#[derive(Debug, Clone)]
pub struct Writer<'a> {
    pub(super) database: &'a Database,
    /// Writes go into the history under this author. Without one, no history is kept.
    pub(super) author: Option<Author<'a>>,
    pub(super) watch: Option<Arc<Watch>>,
    /// If the store is full, this says why. The writer can then only delete its label's own facets.
    pub(super) full: Option<Full>,
}

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error(transparent)]
    OverQuota(#[from] OverQuota),
    #[error(transparent)]
    Full(#[from] Full),
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

/// A `Locked` holds a transaction during which nobody else, at any label, writes one key. It must never wait
/// for sandboxed code.
pub(crate) struct Locked<'a> {
    pub lease: ConnectionLease<'a>,
    pub(super) key: &'a [u8],
    writer: Writer<'a>,
}

impl<'a> Writer<'a> {
    /// Has the writes audited through `watch`.
    pub fn watched(self, watch: Option<Arc<Watch>>) -> Self {
        Self { watch, ..self }
    }

    /// Tells the writer whether the store is full, in which case it can only delete its label's own facets.
    pub(crate) fn limited_by(self, full: Option<Full>) -> Self {
        Self { full, ..self }
    }

    /// Leaves the writes out of the history, for what a rollback does not take back.
    pub(crate) fn without_history(self) -> Self {
        Self {
            author: None,
            ..self
        }
    }

    /// Writes `value`, or "absent". It is on disk when this returns.
    pub async fn write(
        self,
        permit: &WritePermit,
        key: &str,
        value: Option<&Value>,
    ) -> Result<(), WriteError> {
        let (key, facet) = (key.as_bytes(), Facet::new(value, None));
        let is_quick = self.database.dialect() == Dialect::Postgres && self.full.is_none();
        if is_quick && value.is_some() && self.put_by_fast_path(permit, key, facet).await? {
            return Ok(());
        }
        self.lock(key).await?.write(permit, value, None).await
    }

    /// Writes only if the writer's own view of the key passes `test`, and says whether it did.
    pub async fn write_if(
        self,
        permit: &WritePermit,
        key: &str,
        test: impl FnOnce(Option<&Value>) -> bool,
        value: Option<&Value>,
    ) -> Result<bool, WriteError> {
        let mut locked = self.lock(key.as_bytes()).await?;
        if test(locked.read(permit.reader()).await?.as_ref()) {
            locked.write(permit, value, None).await.map(|()| true)
        } else {
            Ok(locked.lease.roll_back().await.map(|()| false)?)
        }
    }

    pub(crate) async fn lock(self, key: &'a [u8]) -> Result<Locked<'a>, DatabaseError> {
        let mut lease = self.database.transaction().await?;
        queries::lock(&mut lease, key).await?;
        let writer = self;
        Ok(Locked { lease, key, writer })
    }
}

impl Locked<'_> {
    pub async fn read(&mut self, permit: &ReadPermit) -> Result<Option<Value>, DatabaseError> {
        read(&mut self.lease, permit, self.key).await
    }

    /// Has the blobs of the facets that this write will drop deleted, after the history has let go of them.
    pub async fn loosen_blobs(&mut self, permit: &WritePermit) -> Result<(), DatabaseError> {
        let (author, dialect) = (self.writer.author, self.lease.dialect());
        let gone = author.map_or_else(now_in_seconds, |it| it.expires / 1000);
        for labels in Selection::covering(permit.superseded()) {
            let add = loose::add_those_of(dialect, labels.source_of(dialect, self.key), gone);
            self.lease.execute(add).await?;
        }
        Ok(())
    }

    /// Writes and commits, if the label has room.
    pub async fn write(
        mut self,
        permit: &WritePermit,
        value: Option<&Value>,
        blob: Option<BlobRef<'_>>,
    ) -> Result<(), WriteError> {
        let (dialect, facet) = (self.lease.dialect(), Facet::new(value, blob));
        let (label, own) = (
            StoredLabel::from(permit.label()),
            Selection::One(permit.label().clone()),
        );
        let replaced = own.source_of(dialect, self.key);
        let figures = [
            usage::data_of(dialect, &label),
            usage::history_of(dialect, &label),
            usage::sum_of(dialect, usage::DATA, replaced),
        ];
        let [used, history, freed] = usage::measure(&mut self.lease, figures).await?;
        let (quota, growth) = (
            permit.quota(),
            value.map_or(0, |_| facet.size(self.key) - freed),
        );
        let verdict = OverQuota::check(permit.label(), quota.data, used, growth);
        let full = self.writer.full.filter(|_| value.is_some() || freed == 0);
        if let Some(refusal) = verdict.err().map(Into::into).or(full.map(Into::into)) {
            self.lease.roll_back().await?;
            return Err(refusal);
        }
        let (database, has_history) = (self.writer.database, self.writer.author.is_some());
        self.commit(permit, facet).await?;
        if has_history && history > quota.history {
            // The write is made, and the next one tries this again.
            let excess = history - quota.history / 8 * 7;
            let _ = history::make_room(database, permit.label(), excess).await;
        }
        Ok(())
    }

    /// Writes and commits without checking the quota, for what was let in earlier and must not fail now. It
    /// is counted all the same.
    pub async fn write_past_quota(
        self,
        permit: &WritePermit,
        value: &Value,
    ) -> Result<(), DatabaseError> {
        self.commit(permit, Facet::new(Some(value), None)).await
    }

    async fn commit(
        mut self,
        permit: &WritePermit,
        mut facet: Facet<'_>,
    ) -> Result<(), DatabaseError> {
        let (dialect, key, author) = (self.lease.dialect(), self.key, self.writer.author);
        let watch = self.writer.watch.clone();
        let watching = watch.as_ref().map(|it| it.at(permit.label()));
        let has_replaced = self.drop_superseded(permit, watching.as_ref()).await?;
        let others = || queries::newest_value(dialect, key, sql!(""));
        let mut has_conflict = false;
        if let Some(watching) = &watching {
            has_conflict = watching
                .record(&mut self.lease, Finding::Conflict, others)
                .await?;
        }
        let (is_delete, mut is_needed) = (facet.kind <= 0, true);
        if is_delete {
            is_needed = !self.lease.fetch(others()).await?.is_empty();
            if self.read(permit.reader()).await?.is_none() {
                facet.kind = SPARE;
            }
        }
        let (lease, label) = (&mut self.lease, permit.label());
        lease
            .execute(queries::append(dialect, permit, key, facet))
            .await?;
        let own = Selection::One(label.clone());
        let written = || own.source_of(dialect, key);
        if let Some(author) = author {
            lease.execute(author.sign(key).then(written())).await?;
        }
        // A delete that hides nothing is kept only in the history, for when a rollback gives it something.
        if is_delete {
            let needless = || written().then(sql!(" AND ? = 0", i64::from(is_needed)));
            if let Some(author) = author {
                lease.execute(author.keep().then(needless())).await?;
            }
            lease.execute(queries::delete(dialect, needless())).await?;
        }
        let mut tally = Tally::default();
        let usage = tally.of(&label.into());
        usage.history = author.map_or(0, |it| it.size(key));
        match (facet.kind, is_needed) {
            (_, false) => usage.history += author.map_or(0, |_| facet.size(key)),
            (SPARE, true) => usage.spare = facet.size(key),
            _ => usage.data = facet.size(key),
        }
        tally.save(lease).await?;
        self.lease.commit().await?;
        if let Some(Watching { watch, .. }) = watching {
            watch.count(Finding::Conflict, has_conflict);
            watch.count(Finding::Replaced, has_replaced);
        }
        Ok(())
    }

    /// Drops the facets that this write supersedes. Says whether the audit was told of a higher label's value
    /// among them.
    async fn drop_superseded(
        &mut self,
        permit: &WritePermit,
        watching: Option<&Watching<'_>>,
    ) -> Result<bool, DatabaseError> {
        let (lease, key, author) = (&mut self.lease, self.key, self.writer.author);
        let (dialect, label) = (lease.dialect(), StoredLabel::from(permit.label()));
        let selections = Selection::covering(permit.superseded());
        let sources = || selections.iter().map(|it| it.source_of(dialect, key));
        let mut has_replaced = false;
        if let Some(watching) = watching {
            let who = || sql!("SELECT ").then(sql!(usage::label_of(dialect)));
            // With `kind > 0`, PostgreSQL might choose the index of all labels' values.
            let value = |from| {
                (who().then(sql!(" AS who ")).then(from)).then(sql!(" AND kind NOT IN (0, -1)"))
            };
            let higher = || {
                let values = queries::subquery(queries::union(sources().map(value).collect()));
                values.then(sql!(" WHERE who <> ?", &label))
            };
            has_replaced = watching.record(lease, Finding::Replaced, higher).await?;
        }
        let dropped = sources().map(|from| usage::dropping(dialect, author.is_some()).then(from));
        // The writer's row is locked with the others, in its place among them.
        let own = sql!("SELECT ?, 0, 0, 0", &label);
        let count = usage::add_write(dialect, own, queries::union(dropped.collect()));
        lease.execute(count).await?;
        for labels in &selections {
            let from = || labels.source_of(dialect, key);
            if let Some(author) = author {
                lease.execute(author.keep().then(from())).await?;
            }
            lease.execute(queries::delete(dialect, from())).await?;
        }
        Ok(has_replaced)
    }
}
