//! Task tokens, and the rows of the tasks that wait for them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use trapeze_policy::{Label, StoredLabel};

use crate::database::{ConnectionLease, Database, DatabaseError};
use crate::deployment::Deployment;
use crate::keys::envelope::{Destination, EnvelopeError};
use crate::queue::jobs::RetryableError;
use crate::sql;
use trapeze_common::clock::now;
use trapeze_states::data::Fallible;

/// A `Token` names a task that waits for an answer. It is handed out sealed, so its label can be checked
/// without a look at whether its task still waits.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Token {
    pub id: String,
    pub run: String,
    pub job: String,
    pub label: StoredLabel,
}

#[derive(Debug)]
pub(super) struct New {
    pub id: String,
    /// For an activity's task, this holds the queue that [`offer`] names, and what its poller gets.
    pub offer: Option<(String, Offered)>,
}

/// An `Offered` holds an activity's task that waits to be taken. The token is sealed when it is taken, with
/// the key of that time.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Offered {
    pub token: Token,
    /// The task's input is JSON text.
    pub input: String,
}

/// A `TokenStatus` says what has become of a task that waits for its token.
#[derive(Debug)]
pub struct TokenStatus {
    pub taken: Option<Taken>,
    pub outcome: Option<Fallible<Value>>,
}

/// A `Taken` says when a task was taken, and when its last heartbeat came, in milliseconds since 1970.
#[derive(Debug, Clone, Copy)]
pub struct Taken {
    pub at: i64,
    pub beat: i64,
}

impl Token {
    pub fn seal(&self, deployment: &Deployment) -> Result<String, EnvelopeError> {
        let destination = Destination::Token(&deployment.application.name);
        deployment.keys.seal(destination, Duration::MAX, self)
    }

    pub fn open(deployment: &Deployment, sealed: &str) -> Result<Self, EnvelopeError> {
        (deployment.keys).open(Destination::Token(&deployment.application.name), sealed)
    }
}

/// Returns the id of an activity's queue at a label.
pub(super) fn offer(deployment: &Deployment, activity: &str, label: &Label) -> String {
    let queue = deployment.policy.activity_queue(label);
    crate::ids::stable_id(&[&deployment.application.name, activity, queue.as_str()])
}

pub(super) async fn add(lease: &mut ConnectionLease<'_>, new: &New) -> Result<(), RetryableError> {
    let (offer, task) = match &new.offer {
        Some((offer, task)) => (&**offer, serde_json::to_string(task)?),
        None => ("", "null".into()),
    };
    let insert = sql!(
        "INSERT INTO workflow_tokens (id, offer, since, beat, task) VALUES (?, ?, ?, ?, ?)",
        &*new.id,
        offer,
        now(),
        now(),
        task.as_bytes()
    );
    Ok(lease.execute(insert).await.map(drop)?)
}

pub(super) async fn remove(lease: &mut ConnectionLease<'_>, id: &str) -> Result<(), DatabaseError> {
    let delete = sql!("DELETE FROM workflow_tokens WHERE id = ?", id);
    lease.execute(delete).await.map(drop)
}

pub(super) async fn status(database: &Database, id: &str) -> Result<TokenStatus, RetryableError> {
    let select = sql!(
        "SELECT offer, since, beat, outcome FROM workflow_tokens WHERE id = ?",
        id
    );
    let row = database.fetch(select).await?.pop();
    let row = row.ok_or(RetryableError::Superseded)?;
    let (at, beat) = (row.integer(1)?, row.integer(2)?);
    let outcome = row.optional_bytes(3)?.map(serde_json::from_slice);
    Ok(TokenStatus {
        taken: row.bytes(0)?.is_empty().then_some(Taken { at, beat }),
        outcome: outcome.transpose()?,
    })
}

/// Records a task's outcome, and says whether the task was still open.
pub(super) async fn close(
    lease: &mut ConnectionLease<'_>,
    id: &str,
    outcome: &Fallible<Box<RawValue>>,
) -> Result<bool, RetryableError> {
    let outcome = serde_json::to_vec(outcome)?;
    let update = sql!(
        "UPDATE workflow_tokens SET outcome = ? WHERE id = ? AND outcome IS NULL",
        &*outcome,
        id
    );
    Ok(lease.execute(update).await? > 0)
}

/// Records a heartbeat, and says whether the task was still open.
pub(super) async fn beat(lease: &mut ConnectionLease<'_>, id: &str) -> Result<bool, DatabaseError> {
    let update = sql!(
        "UPDATE workflow_tokens SET beat = ? WHERE id = ? AND outcome IS NULL",
        now(),
        id
    );
    Ok(lease.execute(update).await? > 0)
}

/// Returns the task that has waited longest in a queue.
pub(super) async fn oldest(
    database: &Database,
    offer: &str,
) -> Result<Option<Offered>, RetryableError> {
    let select = sql!(
        "SELECT task FROM workflow_tokens WHERE offer = ? ORDER BY since LIMIT 1",
        offer
    );
    match database.fetch(select).await?.first() {
        Some(row) => Ok(Some(serde_json::from_slice(row.bytes(0)?)?)),
        None => Ok(None),
    }
}

/// Marks a task as taken, and says whether nobody had taken it before.
pub(super) async fn take(lease: &mut ConnectionLease<'_>, id: &str) -> Result<bool, DatabaseError> {
    let update = sql!(
        "UPDATE workflow_tokens SET offer = '', since = ?, beat = ? WHERE id = ? AND offer <> ''",
        now(),
        now(),
        id
    );
    Ok(lease.execute(update).await? > 0)
}
