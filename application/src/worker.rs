//! Makes the worker of an application.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use trapeze_adapters::invoke::{Caller, Causes};
use trapeze_adapters::random::random_id;
use trapeze_adapters::shim::{Services, Surroundings};
use trapeze_adapters::whisk::Whisk;
use trapeze_adapters::worker::{Pace, Worker, hand_over};
use trapeze_proxy::State;

use crate::App;

const TIME_TO_HAND_OVER: Duration = Duration::from_secs(3);

/// One process's worker. It keeps its name, and so its leases, when the application changes.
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
            id: random_id().map_err(|error| anyhow!("no randomness: {error}"))?,
            lease,
            concurrency,
            logs_json: false,
        })
    }

    /// After the work has been dropped, so that others need not wait for its leases to end.
    pub async fn hand_over(&self, state: &State) {
        // They end anyway.
        let _ = tokio::time::timeout(TIME_TO_HAND_OVER, hand_over(&state.database, &self.id)).await;
    }

    /// The work never ends, and may be dropped at any moment.
    pub fn work(
        &self,
        app: &App,
        state: &State,
        whisk: Whisk,
    ) -> Result<impl Future<Output = ()> + use<>> {
        let deployment = Arc::new(app.deployment(state)?);
        let services = Services::new(Surroundings {
            policy: deployment.policy.clone(),
            database: state.database.clone(),
            state_directory: state.directory.clone(),
            sealing_key: Some(state.sealing_key()?),
            deployment: Some(deployment.clone()),
        });
        let worker = Worker {
            services: services.map_err(anyhow::Error::msg)?,
            id: self.id.clone(),
            caller: Caller {
                deployment,
                whisk,
                causes: Causes::NONE,
            },
            lease: self.lease,
            concurrency: self.concurrency,
            pace: Pace::default(),
            logs_json: self.logs_json,
        };
        Ok(worker.run(app.machines.clone()))
    }
}
