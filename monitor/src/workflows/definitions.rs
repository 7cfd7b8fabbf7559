//! The definitions that runs began with, by digest. A run is not changed by a later deployment.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use tokio::sync::Mutex;

use crate::database::Database;
use crate::queue::jobs::RetryableError;
use crate::sql;
use trapeze_states::Machine;

#[derive(Debug)]
pub(super) struct Definitions {
    /// This holds each workflow's current definition with its digest, by the workflow's name.
    current: BTreeMap<String, (String, Arc<Machine>)>,
    /// These definitions are known to be in the database. They are kept by digest.
    saved: Mutex<HashMap<String, Arc<Machine>>>,
}

impl Definitions {
    pub fn new(machines: BTreeMap<String, Machine>) -> Self {
        let entry = |(name, machine): (String, Machine)| {
            (
                name,
                (crate::ids::stable_id(&[&machine.text]), Arc::new(machine)),
            )
        };
        Self {
            current: machines.into_iter().map(entry).collect(),
            saved: Mutex::default(),
        }
    }

    /// Saves the workflow's definition as it is now, and gives its digest.
    pub async fn pin(&self, database: &Database, workflow: &str) -> Result<String, RetryableError> {
        let (digest, machine) = self.current.get(workflow).ok_or_else(|| {
            RetryableError::other(format!(
                "a run of {workflow:?} waits, but this worker's manifest has no such workflow"
            ))
        })?;
        let mut saved = self.saved.lock().await;
        if !saved.contains_key(digest) {
            let insert = sql!(
                "INSERT INTO workflow_definitions (digest, definition) VALUES (?, ?)",
                &**digest,
                &*machine.text
            );
            match database.execute(insert).await {
                Err(error) if !error.is_duplicate() => return Err(error.into()),
                _ => saved.insert(digest.clone(), machine.clone()),
            };
        }
        Ok(digest.clone())
    }

    pub async fn get(
        &self,
        database: &Database,
        digest: &str,
    ) -> Result<Arc<Machine>, RetryableError> {
        let mut saved = self.saved.lock().await;
        if let Some(machine) = saved.get(digest) {
            return Ok(machine.clone());
        }
        let select = sql!(
            "SELECT definition FROM workflow_definitions WHERE digest = ?",
            digest
        );
        let row = database.fetch(select).await?.pop();
        let row =
            row.ok_or_else(|| RetryableError::other("a run's definition is not in the database"))?;
        let machine = Arc::new(Machine::parse_saved(&row.text(0)?).map_err(RetryableError::other)?);
        saved.insert(digest.into(), machine.clone());
        Ok(machine)
    }
}
