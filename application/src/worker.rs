//! Makes the worker of an application.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use trapeze_common::random::random_id;
use trapeze_monitor::clients::openwhisk::OpenWhiskClient;
use trapeze_monitor::worker::{Worker, WorkerSettings, hand_over};
use trapeze_monitor::{Monitor, State};

use crate::App;

const TIME_TO_HAND_OVER: Duration = Duration::from_secs(3);

/// `Settings` configures one process's worker. The worker keeps its id, and so its leases, when the
/// application changes.
#[derive(Debug, Clone)]
pub struct Settings {
    id: String,
    lease: Duration,
    concurrency: usize,
    pub logs_json: bool,
}

impl Settings {
    pub fn new(lease: Duration, concurrency: usize) -> Result<Self> {
        Ok(Self {
            id: random_id().context("no randomness")?,
            lease,
            concurrency,
            logs_json: false,
        })
    }

    /// Releases the worker's leases, so that others need not wait for them to end. Call it after
    /// the work has been dropped.
    pub async fn hand_over(&self, state: &State) {
        // They end anyway.
        let _ = tokio::time::timeout(TIME_TO_HAND_OVER, hand_over(&state.database, &self.id)).await;
    }

    /// Returns the future that does the worker's work. It never ends, and may be dropped at any moment.
    pub fn work(
        &self,
        app: &App,
        state: &State,
        openwhisk: OpenWhiskClient,
    ) -> Result<impl Future<Output = ()> + use<>> {
        let deployment = Arc::new(app.deployment(state)?);
        let resources = state.resources(deployment.policy.clone(), Some(deployment.clone()))?;
        let monitor = Monitor::new(resources)?;
        let settings = WorkerSettings {
            id: self.id.clone(),
            lease: self.lease,
            concurrency: self.concurrency,
            logs_json: self.logs_json,
            schedules: app.schedules.clone(),
        };
        let worker = Worker::new(monitor, deployment, openwhisk, settings);
        Ok(trapeze_worker::run(worker, app.machines.clone()))
    }
}
