//! A run, and the record of it that actions can ask for.
//!
//! The record is in the faceted store. It is written at the label that starts a run, and again at the
//! label where the run ends, so a name is free, and a run is `RUNNING`, for all who may not know better.
//!
//! The records count towards their labels' quotas. The rest of a run does not: it is deleted when the run
//! ends, and a lower label must not learn of that.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_policy::{Label, Standing};

use super::thread::{End, Thread};
use super::{engine, names};
use crate::clock::now;
use crate::database::{DatabaseError, Lease};
use crate::invoke::{Causes, Deployment};
use crate::random::random_id;
use crate::sql;
use crate::store::{self, Kind};
use crate::worker::jobs::Setback;

/// No action's key begins with it.
const KEY_PREFIX: u8 = 0xfe;
pub(super) const RUNNING: &str = "RUNNING";

/// What is fixed when a run starts. All of it is at `label`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Run {
    pub workflow: String,
    pub name: String,
    pub label: String,
    /// JSON text.
    pub input: String,
    /// Milliseconds since 1970.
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
pub(super) async fn lock(lease: &mut Lease<'_>, run: &str) -> Result<(), DatabaseError> {
    let lock = sql!("UPDATE workflow_runs SET id = id WHERE id = ?", run);
    lease.execute(lock).await.map(drop)
}

impl Run {
    pub async fn load(deployment: &Deployment, id: &str) -> Result<Self, Setback> {
        let select = sql!("SELECT run FROM workflow_runs WHERE id = ?", id);
        let row = deployment.database.fetch(select).await?.pop();
        Ok(serde_json::from_slice(
            row.ok_or(Setback::Superseded)?.bytes(0)?,
        )?)
    }

    pub fn key(&self, deployment: &Deployment) -> Vec<u8> {
        key(&deployment.application.name, &self.workflow, &self.name)
    }

    /// At least what its first record adds to its label's usage.
    pub fn size(&self, deployment: &Deployment) -> usize {
        self.record().to_string().len()
            + self.key(deployment).len()
            + store::usage::ROW_BYTES as usize
    }

    /// Unless its name is taken. It gives the record that `standing` sees afterwards.
    pub async fn begin(
        &self,
        deployment: &Deployment,
        writer: store::Writer<'_>,
        (standing, causes): (&Standing, Causes),
    ) -> Result<Value, Setback> {
        let key = self.key(deployment);
        let (policy, label) = (&deployment.policy, &standing.label);
        let mut locked = writer.lock(&key).await?;
        if let Some(taken) = locked.read(&policy.read_store(label)).await? {
            locked.lease.roll_back().await?;
            return Ok(serde_json::from_slice(&taken.bytes)?);
        }
        let (id, saved) = (
            random_id().map_err(Setback::other)?,
            serde_json::to_vec(self)?,
        );
        let insert = sql!(
            "INSERT INTO workflow_runs (id, run) VALUES (?, ?)",
            &*id,
            &*saved
        );
        locked.lease.execute(insert).await?;
        let thread = Thread::first(&id, standing, causes);
        engine::add_job(&mut locked.lease, deployment, &id, &thread).await?;
        let record = self.record();
        locked
            .write_past_quota(&policy.write_store(label), &stored(&record))
            .await?;
        Ok(record)
    }

    /// Writes the last record and commits. It repeats the input, so it is no lower than the start.
    pub async fn end(
        &self,
        deployment: &Deployment,
        mut locked: store::Locked<'_>,
        (id, label): (&str, &Label),
        end: End,
    ) -> Result<(), Setback> {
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
        let permit = policy.write_store(&policy.join(&policy.label(&self.label)?, label));
        Ok(locked.write_past_quota(&permit, &stored(&record)).await?)
    }

    /// As `DescribeExecution` gives it.
    fn record(&self) -> Value {
        json!({
            "executionArn": names::execution_arn(&self.workflow, &self.name),
            "stateMachineArn": names::workflow_arn(&self.workflow),
            "name": self.name,
            "status": RUNNING,
            "startDate": seconds(self.started),
            "input": self.input,
        })
    }
}
