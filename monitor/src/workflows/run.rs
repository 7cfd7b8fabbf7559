//! A run, and the record of it that actions can ask for.
//!
//! The record is in the faceted store. It is written at the label that starts a run, and again at the
//! label where the run ends, so a name is free, and a run is `RUNNING`, for all who may not know better.
//!
//! The records count towards their labels' quotas. The rest of a run does not: it is deleted when the run
//! ends, and a lower label must not learn of that.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_policy::{Label, SecurityContext, StoredLabel};
use trapeze_states::arn;

use super::thread::{End, Thread};
use crate::causes::Causes;
use crate::database::{ConnectionLease, DatabaseError};
use crate::deployment::Deployment;
use crate::queue::jobs::RetryableError;
use crate::sql;
use crate::store::{self, Kind};
use trapeze_common::clock::now;
use trapeze_common::random::random_id;

/// Every run's key in the store begins with this byte. No action's key begins with it.
pub(crate) const KEY_PREFIX: u8 = 0xfe;
pub(super) const RUNNING: &str = "RUNNING";

/// A `Run` holds what is fixed when a run starts. All of it is at `label`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Run {
    pub workflow: String,
    pub name: String,
    pub label: StoredLabel,
    /// The run's input is JSON text.
    pub input: String,
    /// The run started at this time, in milliseconds since 1970.
    pub started: i64,
}

pub(super) fn key(application: &str, workflow: &str, name: &str) -> Vec<u8> {
    [
        &[KEY_PREFIX],
        format!("{application}:{workflow}:{name}").as_bytes(),
    ]
    .concat()
}

fn stored(record: &Value) -> store::Value {
    store::Value {
        kind: Kind::Json,
        bytes: record.to_string().into(),
    }
}

fn seconds(milliseconds: i64) -> Value {
    (milliseconds as f64 / 1000.0).into()
}

/// Removes the records that were written before `time`, and gives their number. Whether a run has ended may
/// be hidden from the label that started it, so that plays no part.
pub async fn prune_records(store: &store::Store, time: i64) -> Result<u64, DatabaseError> {
    let is_old = |record: &[u8]| {
        let record: Value = serde_json::from_slice(record).unwrap_or_default();
        let written = record["stopDate"].as_f64().or(record["startDate"].as_f64());
        written.is_some_and(|seconds| seconds * 1000.0 < time as f64)
    };
    store.prune_values(KEY_PREFIX, is_old).await
}

/// Makes others who change the run wait until the transaction ends.
pub(super) async fn lock(lease: &mut ConnectionLease<'_>, run: &str) -> Result<(), DatabaseError> {
    let lock = sql!("UPDATE workflow_runs SET id = id WHERE id = ?", run);
    lease.execute(lock).await.map(drop)
}

impl Run {
    pub async fn load(deployment: &Deployment, id: &str) -> Result<Self, RetryableError> {
        let select = sql!("SELECT run FROM workflow_runs WHERE id = ?", id);
        let row = deployment.database.fetch(select).await?.pop();
        Ok(serde_json::from_slice(
            row.ok_or(RetryableError::Superseded)?.bytes(0)?,
        )?)
    }

    pub fn key(&self, deployment: &Deployment) -> Vec<u8> {
        key(&deployment.application.name, &self.workflow, &self.name)
    }

    /// Returns an upper bound on what the run's first record adds to its label's usage.
    pub fn size(&self, deployment: &Deployment) -> usize {
        self.record().to_string().len()
            + self.key(deployment).len()
            + store::usage::ROW_BYTES as usize
    }

    /// Starts the run, unless its name is taken. Returns the record that `context` sees afterwards.
    pub async fn begin(
        &self,
        deployment: &Deployment,
        writer: store::Writer<'_>,
        context: &SecurityContext,
        causes: Causes,
    ) -> Result<Value, RetryableError> {
        let key = self.key(deployment);
        let (policy, label) = (&deployment.policy, &context.label);
        let mut locked = writer.lock(&key).await?;
        if let Some(taken) = locked.read(&policy.read_store(label)).await? {
            locked.lease.roll_back().await?;
            return Ok(serde_json::from_slice(&taken.bytes)?);
        }
        let (id, saved) = (
            random_id().map_err(RetryableError::other)?,
            serde_json::to_vec(self)?,
        );
        let insert = sql!(
            "INSERT INTO workflow_runs (id, run) VALUES (?, ?)",
            &*id,
            &*saved
        );
        locked.lease.execute(insert).await?;
        let thread = Thread::first(&id, context, causes);
        thread.add_job(&mut locked.lease, deployment, &id).await?;
        let record = self.record();
        locked
            .write_past_quota(&policy.write_store(label), &stored(&record))
            .await?;
        Ok(record)
    }

    /// Writes the last record of a run that has ended at `label`, and commits.
    pub async fn end(
        &self,
        deployment: &Deployment,
        mut locked: store::Locked<'_>,
        id: &str,
        label: &Label,
        end: End,
    ) -> Result<(), RetryableError> {
        let mut record = self.record();
        record["stopDate"] = seconds(now());
        record["status"] = match end {
            End::Succeeded(output) => {
                record["output"] = output.to_string().into();
                "SUCCEEDED"
            }
            End::Failed(failure) => {
                (record["error"], record["cause"]) = (failure.error.into(), failure.cause.into());
                "FAILED"
            }
            End::Stopped => "TIMED_OUT",
        }
        .into();
        let delete = sql!("DELETE FROM workflow_runs WHERE id = ?", id);
        locked.lease.execute(delete).await?;
        let policy = &deployment.policy;
        let permit = policy.write_store(&policy.end_of_run(&self.label, label)?);
        Ok(locked.write_past_quota(&permit, &stored(&record)).await?)
    }

    /// Returns the run's first record, as `DescribeExecution` gives it.
    fn record(&self) -> Value {
        json!({
            "executionArn": arn::execution_arn(&self.workflow, &self.name),
            "stateMachineArn": arn::workflow_arn(&self.workflow),
            "name": self.name,
            "status": RUNNING,
            "startDate": seconds(self.started),
            "input": self.input,
        })
    }
}
