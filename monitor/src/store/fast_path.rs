//! A whole put in one round trip to PostgreSQL, for a key that never has a blob.
//!
//! Its snapshot is older than its lock, so it may fail to drop a facet that it waited for. Nobody can read
//! that facet, and the key's next write drops it. The statement changes nothing, and leaves the write to a
//! transaction, if such a facet is at its own label, or if the label's quota or history is full.

use trapeze_policy::{Scope, StoredLabel, WritePermit};

use super::selection::Selection;
use super::{Facet, Writer, queries, usage};
use crate::audit::Finding;
use crate::database::{DatabaseError, Dialect, Statement};
use crate::sql;

const DIALECT: Dialect = Dialect::Postgres;

impl Writer<'_> {
    /// Tries to write the facet in one statement, and says whether it did.
    pub(super) async fn put_by_fast_path(
        &self,
        permit: &WritePermit,
        key: &[u8],
        facet: Facet<'_>,
    ) -> Result<bool, DatabaseError> {
        let (label, size, quota) = (
            StoredLabel::from(permit.label()),
            facet.size(key),
            permit.quota(),
        );
        let watching = self.watch.as_ref().map(|it| it.at(permit.label()));
        let (own, higher): (Vec<_>, Vec<_>) =
            (permit.superseded().iter()).partition(|scope| scope.contains(permit.label()));
        let mut parts = vec![
            sql!(
                "WITH locked AS (SELECT pg_advisory_xact_lock(?))",
                queries::hash(key)
            ),
            // FOR UPDATE gives the row as it is now, so that it is never counted off twice.
            sql!(", replaced AS (SELECT * FROM facets WHERE "),
            any_of(own, key),
            sql!(" AND EXISTS (SELECT FROM locked) FOR UPDATE), written AS ("),
            queries::append(DIALECT, permit, key, facet),
            sql!(" FROM locked, (SELECT "),
            usage::sum(DIALECT, usage::DATA),
            sql!(" AS freed FROM replaced) AS own WHERE "),
            usage::data_of(DIALECT, &label),
            sql!(
                " + ? - freed <= ? AND ",
                size,
                quota.data.unwrap_or(i64::MAX)
            ),
            usage::history_of(DIALECT, &label),
            sql!(
                " <= ? ON CONFLICT ON CONSTRAINT facets_by_label DO UPDATE \
                 SET position = excluded.position, kind = excluded.kind, value = excluded.value \
                 WHERE facets.position = (SELECT position FROM replaced) \
                 RETURNING store_key, label_stem, label_id, position)",
                self.author.map_or(i64::MAX, |_| quota.history)
            ),
            sql!(", dropped AS (DELETE FROM facets WHERE "),
            any_of(higher, key),
            sql!(
                " AND EXISTS (SELECT FROM written) RETURNING *), gone AS NOT MATERIALIZED \
                 (SELECT * FROM replaced WHERE EXISTS (SELECT FROM written) UNION ALL SELECT * FROM dropped)"
            ),
        ];
        let mut step = |name, statement| parts.extend([sql!(name), statement, sql!(")")]);
        if let Some(author) = &self.author {
            step(", kept AS (", author.keep().then(sql!("FROM gone")));
            step(", signed AS (", author.sign(key).then(sql!("FROM written")));
        }
        let signature = self.author.map_or(0, |it| it.size(key));
        let own = sql!("SELECT ?, ?, ?, 0 FROM written", &label, size, signature);
        let gone = usage::dropping(DIALECT, self.author.is_some()).then(sql!("FROM gone"));
        step(", counted AS (", usage::add_write(DIALECT, own, gone));
        let mut outcome = sql!(" SELECT ?", "").then(sql!(" FROM written"));
        if let Some(watching) = &watching {
            let left = sql!(
                " AND position NOT IN (SELECT position FROM gone) AND EXISTS (SELECT FROM written)"
            );
            let others = queries::newest_value(DIALECT, key, left);
            let higher = sql!("SELECT label_stem || label_id AS who FROM dropped WHERE kind > 0");
            let record =
                |finding, labels| (watching.upsert(finding, labels)).then(sql!(" RETURNING kind"));
            step(", beside AS (", record(Finding::Conflict, others));
            step(", above AS (", record(Finding::Replaced, higher));
            outcome = outcome.then(sql!(" UNION ALL TABLE beside UNION ALL TABLE above"));
        }
        let rows = self
            .database
            .fetch(Statement::join(parts, "").then(outcome))
            .await?;
        for (watch, finding) in self
            .watch
            .iter()
            .flat_map(|it| Finding::ALL.map(|finding| (it, finding)))
        {
            let mut kinds = rows.iter().filter_map(|row| row.text(0).ok());
            watch.count(finding, kinds.any(|kind| kind == finding.kind()));
        }
        Ok(!rows.is_empty())
    }
}

fn any_of<'a>(scopes: Vec<&'a Scope>, key: &'a [u8]) -> Statement<'a> {
    let each = Selection::covering(scopes).into_iter().map(|labels| {
        let of_the_key = sql!(" AND store_key = ?) OR ", key);
        sql!("(").then(labels.condition(DIALECT)).then(of_the_key)
    });
    sql!("(")
        .then(Statement::join(each, ""))
        .then(sql!("FALSE)"))
}
