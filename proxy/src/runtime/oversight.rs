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
use trapeze_adapters::shim::sends::Courier;
use trapeze_adapters::shim::{Services, Session};
use trapeze_policy::Logins;

use super::action::Action;
use super::failure::Failure;
use super::queue::Reply;
use super::route::Route;
use crate::server::Monitor;
use crate::{Answer, Settings};

/// For the store, outside the code's own requests.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// The same, for what no code can run without.
const LONGEST_NEED: Duration = Duration::from_secs(30);
const SILENT: &str = "the store did not answer in time";
const FORGET_CLAIMS_EVERY: Duration = Duration::from_secs(60);
/// Housekeeping stops this long before an answer is due.
const TIDY_AHEAD: Duration = Duration::from_millis(200);

pub(super) struct Oversight {
    pub recorder: Recorder,
    pub metrics: Arc<Metrics>,
    courier: Courier,
    switch: Switch,
    /// Of the activation under way, until its events are handed over.
    pub current: Option<Arc<Session>>,
    /// The name by which the store knows the policy, if the proxy is to check it.
    pub policy_owner: Option<String>,
    is_open: bool,
    claims_forgotten: Option<Instant>,
}

/// Otherwise nothing is created on disk unless an action uses it.
pub(super) fn needs_store(settings: &Settings) -> bool {
    settings.policy.logins() != Logins::None || settings.state.store_is_named
}

impl Oversight {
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

    pub fn monitor(&self, settings: &Settings) -> Monitor {
        let database = needs_store(settings).then(|| settings.state.database.clone());
        Monitor::Proxy(self.metrics.clone(), database)
    }

    /// Before the code runs.
    pub async fn prepare(
        &mut self,
        (settings, services): (&Settings, &Arc<Services>),
        (action, route): (&Action, &Route),
        deadline: Instant,
    ) -> Result<(), Failure> {
        // An application has a store even without a policy.
        if !needs_store(settings) && action.place.is_none() {
            return Ok(());
        }
        let (database, log) = (&settings.state.database, settings.log);
        let left = deadline.saturating_duration_since(Instant::now());
        // A full server may take a while to give a connection.
        let (short, long) = (LONGEST_WAIT.min(left / 4), LONGEST_NEED.min(left * 3 / 4));
        let noted = |failure, cause: &dyn Display| {
            log.note(cause);
            Err(failure)
        };
        let patience = if self.switch.has_heard() { short } else { long };
        if !self.is_open {
            match timeout(long, self.open(settings)).await {
                Ok(Ok(())) => {}
                Ok(Err(OrderError::Database(why))) => return noted(Failure::PerhapsDisabled, &why),
                Ok(Err(why)) => return noted(Failure::Unfit, &why),
                Err(_) => return noted(Failure::PerhapsDisabled, &SILENT),
            }
        }
        if let Some(claim) = route.claim() {
            match timeout(long, claims::claim(database, claim, left)).await {
                Ok(Ok(true)) => {}
                Ok(Ok(false)) => return Err(Failure::Withdrawn),
                Ok(Err(why)) => return noted(Failure::NoStore, &why),
                Err(_) => return noted(Failure::NoStore, &SILENT),
            }
        }
        let limit = Instant::now() + short;
        let is_disabled = self.switch.is_disabled(database, &action.name, patience);
        if is_disabled.await.ok_or(Failure::PerhapsDisabled)? {
            return Err(Failure::Disabled);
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
    pub async fn close(&mut self, settings: &Settings, due: Instant, limit: Instant) {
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

    /// For a proxy that stops.
    pub async fn close_for_good(&mut self, settings: &Settings) {
        let limit = Instant::now() + LONGEST_WAIT;
        self.close(settings, Instant::now(), limit).await;
        let (database, log) = (&settings.state.database, |note| settings.log.note(note));
        let _ = timeout_at(limit, self.courier.tick_off(database, log)).await;
    }
}

/// It is counted by what the caller gets, which shows nothing of raised code.
pub(super) async fn answer(metrics: &Metrics, reply: Reply, answer: Answer, began: Instant) {
    let outcome = if answer.is_success() {
        "success"
    } else {
        "error"
    };
    metrics.count_activation(outcome, began.elapsed());
    reply.send(answer).await;
}
