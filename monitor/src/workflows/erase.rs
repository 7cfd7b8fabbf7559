//! Finds and erases a tenant's part in the runs that are under way.
//!
//! A run that began at the tenant's label goes whole. In any other run, each of the tenant's threads loses all
//! that it had and fails at the [stand-in](Tenant::stand_in), so that the run comes to an end.

use std::collections::{BTreeMap, BTreeSet};

use trapeze_common::clock::now;
use trapeze_policy::Tenant;
use trapeze_states::data::StateError;

use super::run::{self, Run};
use super::thread::Thread;
use super::{branches, tokens};
use crate::database::{ConnectionLease, Database, Row};
use crate::queue::jobs::{self, Kind, RetryableError};
use crate::sql;

/// A `RunRows` names the rows of one run that is under way.
#[derive(Debug, Default)]
pub(crate) struct RunRows {
    pub jobs: Vec<String>,
    pub tokens: Vec<String>,
    pub definition: Option<String>,
    is_partly_ours: bool,
    /// This says whether the run began at another label, or has a thread or an outcome at one.
    pub is_shared: bool,
}

impl RunRows {
    fn add_part(&mut self, is_ours: bool) {
        self.is_partly_ours |= is_ours;
        self.is_shared |= !is_ours;
    }
}

/// Says whether the jobs of a queue are threads.
pub(crate) fn is_queue_of_threads(queue: &str) -> bool {
    queue.ends_with(&Kind::Threads.queue(""))
}

/// Returns the runs in which the tenant has a part, by their ids.
pub(crate) async fn runs_of(
    lease: &mut ConnectionLease<'_>,
    tenant: &Tenant<'_>,
) -> Result<BTreeMap<String, RunRows>, RetryableError> {
    let mut runs = BTreeMap::<String, RunRows>::new();
    let add_start = |row: Row| {
        let run: Run = serde_json::from_slice(row.bytes(1)?)?;
        let rows = runs.entry(row.text(0)?).or_default();
        rows.add_part(tenant.has(&run.label));
        Ok::<_, RetryableError>(())
    };
    let select = sql!("SELECT id, run FROM workflow_runs");
    lease.for_each(select, add_start).await?;
    let add_thread = |row: Row| {
        if is_queue_of_threads(&row.text(1)?) {
            let thread: Thread = serde_json::from_slice(row.bytes(2)?)?;
            let rows = runs.entry(thread.run.clone()).or_default();
            rows.add_part(tenant.has(&thread.context.label));
            rows.is_partly_ours |= thread.labels().any(|it| tenant.has(it));
            rows.jobs.push(row.text(0)?);
            rows.tokens.extend(thread.position.awaited_token().cloned());
            rows.definition = thread.definition;
        }
        Ok::<_, RetryableError>(())
    };
    let select = sql!("SELECT id, queue, memo FROM jobs");
    lease.for_each(select, add_thread).await?;
    let ended = sql!("SELECT DISTINCT run_id, label FROM workflow_branches WHERE label <> ''");
    for row in lease.fetch(ended).await? {
        let rows = runs.entry(row.text(0)?).or_default();
        rows.add_part(tenant.has(&row.label(1)?));
    }
    runs.retain(|_, rows| rows.is_partly_ours);
    Ok(runs)
}

/// Erases the tenant's part in one run, in one transaction. A worker that has one of those threads can then
/// save nothing.
pub(crate) async fn erase_from_run(
    database: &Database,
    tenant: &Tenant<'_>,
    id: &str,
) -> Result<(), RetryableError> {
    let mut lease = database.transaction().await?;
    run::lock(&mut lease, id).await?;
    let select = sql!("SELECT run FROM workflow_runs WHERE id = ?", id);
    let Some(row) = lease.fetch(select).await?.pop() else {
        return Ok(lease.roll_back().await?);
    };
    let is_whole = tenant.has(&serde_json::from_slice::<Run>(row.bytes(0)?)?.label);
    let (mut erased, stand_in) = (BTreeSet::new(), tenant.stand_in());
    for (job, thread) in threads_of(&mut lease, id).await? {
        let is_unwanted = is_whole || thread.ancestry.iter().any(|it| erased.contains(&it.parent));
        if !is_unwanted && !thread.labels().any(|it| tenant.has(it)) {
            continue;
        }
        if let Some(token) = thread.position.awaited_token() {
            tokens::remove(&mut lease, token).await?;
        }
        branches::remove_all(&mut lease, &job).await?;
        if is_unwanted {
            jobs::remove(&mut lease, &job).await?;
        } else {
            let memo = serde_json::to_vec(&thread.emptied(stand_in.clone(), failure()))?;
            let update = "UPDATE jobs SET label = ?, memo = ?, due = ?, worker = '', claim = '' WHERE id = ?";
            let update = sql!(update, &stand_in, &*memo, now(), &*job);
            lease.execute(update).await?;
        }
        erased.insert(job);
    }
    let ended = sql!(
        "SELECT DISTINCT label FROM workflow_branches WHERE run_id = ?",
        id
    );
    for row in lease.fetch(ended).await? {
        let label = row.label(0)?;
        if tenant.has(&label) {
            branches::fail_those_at(&mut lease, id, [&label, &stand_in], &failure()).await?;
        }
    }
    if is_whole {
        let delete = sql!("DELETE FROM workflow_runs WHERE id = ?", id);
        lease.execute(delete).await?;
    }
    Ok(lease.commit().await?)
}

/// Returns a run's threads with their jobs' ids, each after its ancestors.
async fn threads_of(
    lease: &mut ConnectionLease<'_>,
    run: &str,
) -> Result<Vec<(String, Thread)>, RetryableError> {
    let select = sql!(
        "SELECT id, memo FROM jobs WHERE id = ? \
         UNION ALL SELECT id, memo FROM workflow_branches JOIN jobs ON id = job WHERE run_id = ?",
        run,
        run
    );
    let mut threads = Vec::<(String, Thread)>::new();
    for row in lease.fetch(select).await? {
        threads.push((row.text(0)?, serde_json::from_slice(row.bytes(1)?)?));
    }
    threads.sort_by_key(|(_, thread)| thread.ancestry.len());
    Ok(threads)
}

fn failure() -> StateError {
    StateError {
        error: Some("Trapeze.Erased".into()),
        cause: Some("the run had reached a label that the operator has erased".into()),
    }
}
