//! What a proxy owes the operator and the store: the audit, the metrics, one-way sends, and the switch that
//! disables its action. None of it is left for after an answer, when the container may be paused or removed.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};
use trapeze_adapters::audit::Recorder;
use trapeze_adapters::invoke::claims;
use trapeze_adapters::monitor::Metrics;
use trapeze_adapters::operator::disabled::Switch;
use trapeze_adapters::operator::orders::{LabelOrder, OrderError};
use trapeze_adapters::shim::Session;
use trapeze_adapters::shim::sends::Courier;
use trapeze_policy::Logins;

use super::Activation;
use crate::error::ActivationError;
use crate::process::Config;
use crate::settings::Settings;

/// The proxy waits this long for the store, outside the code's own requests.
pub(crate) const STORE_TIMEOUT: Duration = Duration::from_secs(2);
/// It waits this long for what no code can run without.
const ESSENTIAL_STORE_TIMEOUT: Duration = Duration::from_secs(30);
const SILENT: &str = "the store did not answer in time";
const FORGET_CLAIMS_EVERY: Duration = Duration::from_secs(60);
/// Housekeeping stops this long before an answer is due.
const TIDY_AHEAD: Duration = Duration::from_millis(200);

/// The `Bookkeeper` does the proxy's own work with the store, before and after each activation.
pub(crate) struct Bookkeeper {
    pub(super) recorder: Recorder,
    pub metrics: Arc<Metrics>,
    courier: Courier,
    switch: Switch,
    /// This is the session of the activation under way, until its events are handed over.
    pub(super) current: Option<Arc<Session>>,
    /// The store knows the policy by this name. Without one, the proxy does not check the policy against it.
    pub policy_owner: Option<String>,
    is_open: bool,
    claims_forgotten: Option<Instant>,
}

impl Bookkeeper {
    pub fn new(settings: &Settings) -> Self {
        let (database, metrics) = (&settings.state.database, Arc::<Metrics>::default());
        Self {
            recorder: Recorder::new(database.clone(), metrics.clone()),
            metrics,
            courier: Courier::default(),
            switch: Switch::default(),
            current: None,
            policy_owner: None,
            is_open: false,
            claims_forgotten: None,
        }
    }

    /// Reaches the store, and checks the policy against what it holds. No code runs until this has succeeded.
    pub async fn open(&mut self, settings: &Settings) -> Result<(), OrderError> {
        let (database, policy) = (&settings.state.database, &*settings.policy);
        database.lease().await?;
        if let Some(owner) = self.policy_owner.clone() {
            let order = LabelOrder {
                database,
                owner,
                policy,
            };
            order.adopt().await?;
        }
        self.is_open = true;
        Ok(())
    }

    /// Checks that the code may run: the store is open, the caller still waits, and the action is not
    /// disabled. Then it does any housekeeping that is due.
    pub(super) async fn prepare(
        &mut self,
        config: &Config,
        activation: &Activation<'_>,
    ) -> Result<(), ActivationError> {
        let Config {
            settings, services, ..
        } = config;
        let Activation {
            action,
            route,
            deadline,
            ..
        } = activation;
        // An application has a store even without a policy.
        if !settings.needs_store() && action.membership.is_none() {
            return Ok(());
        }
        let (database, log) = (&settings.state.database, settings.log);
        let left = deadline.saturating_duration_since(Instant::now());
        // A full server may take a while to give a connection.
        let (short, long) = (
            STORE_TIMEOUT.min(left / 4),
            ESSENTIAL_STORE_TIMEOUT.min(left * 3 / 4),
        );
        let noted = |error, cause: &dyn Display| {
            log.note(cause);
            Err(error)
        };
        let switch_timeout = if self.switch.has_heard() { short } else { long };
        if !self.is_open {
            match timeout(long, self.open(settings)).await {
                Ok(Ok(())) => {}
                Ok(Err(OrderError::Database(why))) => {
                    return noted(ActivationError::PerhapsDisabled, &why);
                }
                Ok(Err(why)) => return noted(ActivationError::PolicyMismatch, &why),
                Err(_) => return noted(ActivationError::PerhapsDisabled, &SILENT),
            }
        }
        if let Some(claim) = route.claim() {
            match timeout(long, claims::claim(database, claim, left)).await {
                Ok(Ok(true)) => {}
                Ok(Ok(false)) => return Err(ActivationError::Withdrawn),
                Ok(Err(why)) => return noted(ActivationError::NoStore, &why),
                Err(_) => return noted(ActivationError::NoStore, &SILENT),
            }
        }
        let limit = Instant::now() + short;
        let is_disabled = self
            .switch
            .is_disabled(database, &action.name, switch_timeout);
        if is_disabled.await.ok_or(ActivationError::PerhapsDisabled)? {
            return Err(ActivationError::Disabled);
        }
        let is_due = |at: Instant| at.elapsed() > FORGET_CLAIMS_EVERY;
        if route.claim().is_some() && self.claims_forgotten.is_none_or(is_due) {
            self.claims_forgotten = Some(Instant::now());
            let _ = timeout_at(limit, claims::forget_old(database)).await;
        }
        self.recorder.tidy(&settings.policy, limit).await;
        if settings.policy.logins() != Logins::None {
            let carrying = async {
                self.courier
                    .tick_off(database, |note| log.note(note))
                    .await?;
                self.courier.adopt(services, &action.name).await
            };
            // A later activation tries again.
            let _ = timeout_at(limit, carrying).await;
        }
        Ok(())
    }

    /// Stores all that is owed, for an answer that is `due` by then. If the store is slower than that, the
    /// work goes on until `limit`.
    pub(super) async fn flush(&mut self, settings: &Settings, due: Instant, limit: Instant) {
        let session = self.current.take().filter(|it| it.has_begun());
        if let Some(session) = &session {
            self.recorder.take(session, limit).await;
        }
        self.recorder.write(limit).await;
        if let Some(session) = &session {
            self.courier.take(session, limit).await;
        }
        if let Some(early) = due.checked_sub(TIDY_AHEAD) {
            self.recorder.tidy(&settings.policy, early).await;
        }
        // A container that is paused with SQLite's lock would stop every other.
        let _ = timeout_at(limit, settings.state.database.quiesce()).await;
    }

    /// Stores all that is owed by a proxy that stops.
    pub async fn close(&mut self, settings: &Settings) {
        let limit = Instant::now() + STORE_TIMEOUT;
        self.flush(settings, Instant::now(), limit).await;
        let (database, log) = (&settings.state.database, |note| settings.log.note(note));
        let _ = timeout_at(limit, self.courier.tick_off(database, log)).await;
    }
}
