//! The rows through which branches report to the thread that waits for them.

use serde_json::Value;
use trapeze_policy::{Label, Policy, StoredLabel};

use super::thread::{End, Link, Thread};
use crate::causes::Causes;
use crate::database::{ConnectionLease, Database, DatabaseError, Row, Statement};
use crate::queue::jobs::{self, RetryableError};
use crate::sql;
use trapeze_states::data::{Fallible, StateError, Tally, within_limits};

/// A running branch has this status. The statuses are stored, and those below `SUCCEEDED` have not ended.
const RUNNING: i64 = 0;
/// An item has this status once it has gone above its Map's label, and so given up its slot.
const RAISED: i64 = 1;
const SUCCEEDED: i64 = 2;
const FAILED: i64 = 3;
const STOPPED: i64 = 4;
const OUTPUTS_PER_READ: i64 = 64;

pub(super) struct Live {
    pub all: usize,
    pub with_a_slot: usize,
}

/// A `Gathered` says what has come of a state's branches.
#[derive(Debug)]
pub enum Gathered {
    /// The branches have ended. This holds their outputs, or the failure of the first that has one.
    Ended(Fallible<Value>),
    Stopped,
}

pub(super) async fn add(
    lease: &mut ConnectionLease<'_>,
    job: &str,
    branch: &Thread,
) -> Result<(), DatabaseError> {
    let Some(link) = branch.ancestry.last() else {
        return Ok(());
    };
    let insert = sql!(
        "INSERT INTO workflow_branches (parent, position, run_id, job, status, label, outcome) \
         VALUES (?, ?, ?, ?, ?, '', ?)",
        &*link.parent,
        link.position,
        &*branch.run,
        job,
        RUNNING,
        &b"null"[..]
    );
    lease.execute(insert).await.map(drop)
}

pub(super) async fn end(
    lease: &mut ConnectionLease<'_>,
    branch: &Thread,
    link: &Link,
    end: &End,
) -> Result<(), RetryableError> {
    let (status, outcome) = match end {
        End::Succeeded(output) => (SUCCEEDED, serde_json::to_vec(output)?),
        End::Failed(failure) => (FAILED, serde_json::to_vec(failure)?),
        End::Stopped => (STOPPED, b"null".into()),
    };
    let causes = branch.causes.text();
    let update = sql!(
        "UPDATE workflow_branches SET status = ?, label = ?, outcome = ?, causes = ?, is_joined = ? \
         WHERE parent = ? AND position = ?",
        status,
        branch.context.label.as_str(),
        &*outcome,
        &*causes,
        i64::from(branch.context.is_joined),
        &*link.parent,
        link.position
    );
    lease.execute(update).await?;
    if status == FAILED {
        // Each finds out for itself whether this stops it.
        let select = sql!(
            "SELECT job FROM workflow_branches WHERE run_id = ? AND status < ?",
            &*branch.run,
            SUCCEEDED
        );
        for row in lease.fetch(select).await? {
            jobs::wake(lease, &row.text(0)?).await?;
        }
    }
    Ok(jobs::wake(lease, &link.parent).await?)
}

/// Frees the slots that a thread holds in Maps whose labels it has gone above.
pub(super) async fn free_slots(
    lease: &mut ConnectionLease<'_>,
    policy: &Policy,
    thread: &Thread,
    reached: &Label,
) -> Result<(), RetryableError> {
    for link in &thread.ancestry {
        let is_freed = link
            .slot
            .as_ref()
            .map(|map| policy.gives_up_slot(reached, map));
        if is_freed.transpose()? != Some(true) {
            continue;
        }
        let update = sql!(
            "UPDATE workflow_branches SET status = ? WHERE parent = ? AND position = ? AND status = ?",
            RAISED,
            &*link.parent,
            link.position,
            RUNNING
        );
        if lease.execute(update).await? > 0 {
            jobs::wake(lease, &link.parent).await?;
        }
    }
    Ok(())
}

/// Replaces the outcomes of a run's branches that have ended at one label with a failure at another.
pub(super) async fn fail_those_at(
    lease: &mut ConnectionLease<'_>,
    run: &str,
    [from, to]: [&StoredLabel; 2],
    failure: &StateError,
) -> Result<(), RetryableError> {
    let outcome = serde_json::to_vec(failure)?;
    let update = "UPDATE workflow_branches SET status = ?, label = ?, outcome = ?, causes = '', is_joined = 1 \
         WHERE run_id = ? AND label = ?";
    let update = sql!(update, FAILED, to, &*outcome, run, from);
    Ok(lease.execute(update).await.map(drop)?)
}

pub(super) async fn remove_all(
    lease: &mut ConnectionLease<'_>,
    parent: &str,
) -> Result<(), DatabaseError> {
    let delete = sql!("DELETE FROM workflow_branches WHERE parent = ?", parent);
    lease.execute(delete).await.map(drop)
}

pub(super) async fn live(database: &Database, parent: &str) -> Result<Live, DatabaseError> {
    let select = sql!(
        "SELECT COUNT(*), COUNT(CASE WHEN status = ? THEN 1 END) FROM workflow_branches \
         WHERE parent = ? AND status < ?",
        RUNNING,
        parent,
        SUCCEEDED
    );
    let rows = database.fetch(select).await?;
    let count = |column| rows.first().map_or(Ok(0), |row| row.integer(column));
    Ok(Live {
        all: count(0)? as usize,
        with_a_slot: count(1)? as usize,
    })
}

pub(super) async fn labels_of_failures(
    database: &Database,
    policy: &Policy,
    parents: &[&str],
) -> Result<Vec<Label>, RetryableError> {
    if parents.is_empty() {
        return Ok(Vec::new());
    }
    let parents = Statement::join(parents.iter().map(|id| sql!("?", *id)), ", ");
    let select = sql!(
        "SELECT DISTINCT label FROM workflow_branches WHERE status = ? AND parent IN (",
        FAILED
    );
    let rows = database.fetch(select.then(parents).then(sql!(")"))).await?;
    read_labels(policy, &rows)
}

/// Returns the labels of a thread's branches, each with whether it is a join. As for [`gather`], they must all have ended.
pub(super) async fn labels(
    database: &Database,
    policy: &Policy,
    parent: &str,
) -> Result<Vec<(Label, bool)>, RetryableError> {
    let select = sql!(
        "SELECT DISTINCT label, is_joined FROM workflow_branches WHERE parent = ? ORDER BY label",
        parent
    );
    let read = |row: &Row| Ok((policy.resolve(&row.label(0)?)?, row.integer(1)? != 0));
    database.fetch(select).await?.iter().map(read).collect()
}

/// Adds the tasks that the branches have run to `causes`.
pub(super) async fn add_causes(
    database: &Database,
    parent: &str,
    causes: &mut Causes,
) -> Result<(), DatabaseError> {
    let select = sql!(
        "SELECT causes FROM workflow_branches WHERE parent = ? ORDER BY position",
        parent
    );
    let add = |row: Row| row.bytes(0).map(|it| causes.extend(Causes::read(it)));
    database.lease().await?.for_each(select, add).await
}

fn read_labels(policy: &Policy, rows: &[Row]) -> Result<Vec<Label>, RetryableError> {
    (rows
        .iter()
        .map(|row| Ok(policy.resolve(&row.text(0)?.into())?)))
    .collect()
}

pub(super) async fn gather(database: &Database, parent: &str) -> Result<Gathered, RetryableError> {
    let select = sql!(
        "SELECT status, outcome FROM workflow_branches WHERE parent = ? AND status > ? \
         ORDER BY status, position LIMIT 1",
        parent,
        SUCCEEDED
    );
    if let Some(row) = database.fetch(select).await?.first() {
        return Ok(match row.integer(0)? {
            FAILED => Gathered::Ended(Err(serde_json::from_slice(row.bytes(1)?)?)),
            _ => Gathered::Stopped,
        });
    }
    let (mut outputs, mut tally) = (Vec::new(), Tally::default());
    loop {
        let select = sql!(
            "SELECT outcome FROM workflow_branches WHERE parent = ? AND position >= ? \
             ORDER BY position LIMIT ?",
            parent,
            outputs.len() as i64,
            OUTPUTS_PER_READ
        );
        let rows = database.fetch(select).await?;
        if rows.is_empty() {
            return Ok(Gathered::Ended(within_limits(outputs.into())));
        }
        for row in rows {
            let output = serde_json::from_slice(row.bytes(0)?)?;
            if let Err(failure) = tally.add(&output) {
                return Ok(Gathered::Ended(Err(failure)));
            }
            outputs.push(output);
        }
    }
}
