//! The raises of workflows' tasks, written before the code goes on. If a task then ends with no answer,
//! the workflow still learns at which label that happened.

use trapeze_policy::{Label, SecurityContext};

use crate::database::{Database, DatabaseError, until_answered};
use crate::deployment::Deployment;
use crate::sql;
use trapeze_common::clock::since_1970;

const KEPT_SECONDS: i64 = 24 * 3600;

pub(crate) async fn record(
    database: &Database,
    call: &str,
    to: &Label,
) -> Result<(), DatabaseError> {
    let (now, label) = (since_1970().as_secs().cast_signed(), to.to_string());
    let insert = sql!(
        "INSERT INTO task_raises (call_id, label, expires) VALUES (?, ?, ?)",
        call,
        &*label,
        now + KEPT_SECONDS
    );
    database.execute(insert).await.map(drop)
}

pub(crate) async fn forget_old(database: &Database) -> Result<(), DatabaseError> {
    let now = since_1970().as_secs().cast_signed();
    let delete = sql!("DELETE FROM task_raises WHERE expires < ?", now);
    database.execute(delete).await.map(drop)
}

/// Returns a context whose label is above `start` and all that the call raised to. It waits for the database, as no guess is
/// safe.
pub(crate) async fn reached(
    deployment: &Deployment,
    call: &str,
    start: &SecurityContext,
) -> SecurityContext {
    let Deployment {
        database, policy, ..
    } = deployment;
    let read = || async {
        let select = sql!("SELECT label FROM task_raises WHERE call_id = ?", call);
        let rows = database.fetch(select).await?;
        rows.iter().map(|row| row.label(0)).collect()
    };
    let raises: Vec<_> = until_answered(read).await;
    policy.after_raises(start, &raises)
}
