//! Finds which of a tenant's labels a table has rows at.
//!
//! The database only narrows the search to a family. The policy then picks the labels, and every later
//! statement names them exactly, so no character of an id has a meaning in SQL.

use trapeze_policy::{Label, StoredLabel, Tenant};

use crate::database::{ConnectionLease, DatabaseError, Statement};
use crate::sql;

/// These tables keep a label in `label_stem` and `label_id`. The others have `label`.
const SPLIT: [&str; 3] = ["facets", "writes", "dropped_facets"];

/// Returns each of the tenant's labels that has rows in `table`, with the number of those that meet `condition`.
pub(super) async fn count<'a>(
    lease: &mut ConnectionLease<'_>,
    tenant: &Tenant<'_>,
    table: &'static str,
    condition: impl Fn() -> Statement<'a>,
) -> Result<Vec<(Label, u64)>, DatabaseError> {
    let (is_split, mut found) = (SPLIT.contains(&table), Vec::new());
    let columns = if is_split {
        "label_stem, label_id"
    } else {
        "label"
    };
    for scope in tenant.scopes() {
        let stem = || scope.stem().to_owned();
        let near = match (is_split, scope.label()) {
            (true, Some(it)) => sql!(
                "label_stem = ? AND label_id = ?",
                stem(),
                it.id().to_owned()
            ),
            (true, None) => sql!("label_stem = ?", stem()),
            (false, Some(it)) => sql!("label = ?", it.to_string()),
            // The members of `user:` come before `user;`.
            (false, None) => sql!("label > ? AND label < ?", stem(), stem().replace(':', ";")),
        };
        let head = ["SELECT count(*),", columns, "FROM", table, "WHERE"].map(|it| sql!(it));
        let tail = [near, condition(), sql!("GROUP BY"), sql!(columns)];
        let select = Statement::join(head.into_iter().chain(tail), " ");
        for row in lease.fetch(select).await? {
            let id = if is_split {
                row.text(2)?
            } else {
                String::new()
            };
            // A label that is in several scopes counts under the first.
            let is_here =
                |label: &Label| tenant.scopes().iter().find(|it| it.contains(label)) == Some(scope);
            if let Some(label) = tenant.member(&(row.text(1)? + &id).into()).filter(is_here) {
                found.push((label, row.integer(0)?.unsigned_abs()));
            }
        }
    }
    Ok(found)
}

/// Returns the tenant's labels that have rows in any of these tables.
pub(super) async fn labels(
    lease: &mut ConnectionLease<'_>,
    tenant: &Tenant<'_>,
    tables: &[&'static str],
) -> Result<Vec<(StoredLabel, Label)>, DatabaseError> {
    let mut all = std::collections::BTreeMap::new();
    for table in tables {
        for (label, _) in count(lease, tenant, table, Statement::default).await? {
            all.insert(StoredLabel::from(&label), label);
        }
    }
    Ok(Vec::from_iter(all))
}

/// Returns the id and queue of each job at the tenant's labels that is not a run's thread.
pub(super) async fn jobs(
    lease: &mut ConnectionLease<'_>,
    tenant: &Tenant<'_>,
) -> Result<Vec<(String, String)>, DatabaseError> {
    let mut jobs = Vec::new();
    for row in lease
        .fetch(sql!("SELECT id, queue, label FROM jobs ORDER BY id"))
        .await?
    {
        let queue = row.text(1)?;
        if tenant.has(&row.label(2)?) && !crate::workflows::is_queue_of_threads(&queue) {
            jobs.push((row.text(0)?, queue));
        }
    }
    Ok(jobs)
}
