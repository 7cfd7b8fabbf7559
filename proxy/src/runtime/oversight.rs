//! The operator's hold on a proxy: the audit, the metrics, and the switch that disables its action.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::time::Instant;
use trapeze_adapters::audit::Recorder;
use trapeze_adapters::monitor::Metrics;
use trapeze_adapters::operator::disabled::Switch;
use trapeze_adapters::shim::Session;
use trapeze_policy::Logins;

use super::action::Action;
use super::failure::Failure;
use super::queue::Reply;
use crate::server::Monitor;
use crate::{Answer, Settings};

/// For the store to say whether the action is disabled, or a quarter of the time left if that is less.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

pub(super) struct Oversight {
    pub recorder: Recorder,
    metrics: Arc<Metrics>,
    switch: Switch,
    /// Of the activation under way, until its events are handed over.
    pub current: Option<Arc<Session>>,
}

/// Otherwise nothing is created on disk unless an action uses it.
fn needs_store(settings: &Settings) -> bool {
    settings.policy.logins() != Logins::None || settings.state.store_is_named
}

impl Oversight {
    pub async fn start(settings: &Settings) -> Result<Self> {
        let (database, metrics) = (&settings.state.database, Arc::<Metrics>::default());
        if needs_store(settings) {
            database.lease().await?;
        }
        Ok(Self {
            recorder: Recorder::start(database.clone(), metrics.clone()),
            metrics,
            switch: Switch::default(),
            current: None,
        })
    }

    pub fn monitor(&self, settings: &Settings) -> Monitor {
        let database = needs_store(settings).then(|| settings.state.database.clone());
        Monitor::Proxy(self.metrics.clone(), database)
    }

    pub async fn ensure_enabled(
        &mut self,
        settings: &Settings,
        action: &Action,
        deadline: Instant,
    ) -> Result<(), Failure> {
        // An application has a store even without a policy.
        if !needs_store(settings) && action.place.is_none() {
            return Ok(());
        }
        let patience = LONGEST_WAIT.min(deadline.saturating_duration_since(Instant::now()) / 4);
        match self
            .switch
            .is_disabled(&settings.state.database, &action.name, patience)
            .await
        {
            Some(false) => Ok(()),
            Some(true) => Err(Failure::Disabled),
            None => Err(Failure::PerhapsDisabled),
        }
    }

    /// Hands the current activation's events over, if it has begun.
    pub async fn audit(&mut self, waits: bool) {
        if let Some(session) = self.current.take().filter(|it| it.has_begun()) {
            let written = self.recorder.activation(&session);
            if waits {
                written.await;
            }
        }
    }

    /// It is counted by what the caller gets, which shows nothing of raised code.
    pub async fn answer(&self, reply: Reply, answer: Answer, began: Instant) {
        let outcome = if answer.is_success() {
            "success"
        } else {
            "error"
        };
        self.metrics.count_activation(outcome, began.elapsed());
        reply.send(answer).await;
    }
}
