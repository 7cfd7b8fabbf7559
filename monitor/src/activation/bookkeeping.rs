//! What a proxy owes the operator and the store: the audit, the metrics, one-way requests, and the switch
//! that disables its action. None of it is left for after an answer, when the container may be paused or
//! removed.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};
use trapeze_policy::Logins;

use super::Activation;
use super::action::Action;
use super::admission::Rejected;
use super::error::EntryError;
use super::handle::ContextHandle;
use super::recorder::Recorder;
use crate::admin::disabled::DisabledCache;
use crate::admin::orders::{LabelOrder, OrderError};
use crate::calls::claims;
use crate::egress::one_way::Recovery;
use crate::login::Rejection;
use crate::metrics::Metrics;
use crate::monitor::Monitor;
use crate::state::State;

/// The proxy waits this long for the store, outside the code's own requests.
pub const STORE_TIMEOUT: Duration = Duration::from_secs(2);
/// The proxy waits this long for the store when no code can run without the answer.
const ESSENTIAL_STORE_TIMEOUT: Duration = Duration::from_secs(30);
const SILENT: &str = "the store did not answer in time";
const FORGET_CLAIMS_EVERY: Duration = Duration::from_secs(60);
/// Housekeeping stops this long before an answer is due.
const TIDY_AHEAD: Duration = Duration::from_millis(200);

/// A `Bookkeeper` does the proxy's own work with the store, before and after each activation.
#[derive(Debug)]
pub struct Bookkeeper {
    recorder: Recorder,
    pub metrics: Arc<Metrics>,
    recovery: Recovery,
    switch: DisabledCache,
    /// This holds the context of the activation under way, until its events are handed over.
    pub current: Option<ContextHandle>,
    /// The store knows the policy by this name. Without a name, the proxy does not check the policy against
    /// the store.
    pub policy_owner: Option<String>,
    store_is_named: bool,
    is_open: bool,
    claims_forgotten: Option<Instant>,
}

impl Bookkeeper {
    pub fn new(state: &State) -> Self {
        let (database, metrics) = (&state.database, Arc::<Metrics>::default());
        Self {
            recorder: Recorder::new(database.clone(), metrics.clone()),
            metrics,
            recovery: Recovery::default(),
            switch: DisabledCache::default(),
            current: None,
            policy_owner: None,
            store_is_named: state.store_is_named,
            is_open: false,
            claims_forgotten: None,
        }
    }

    /// Says whether no code can run without the store. Otherwise nothing is created on disk unless an action
    /// uses it.
    pub fn needs_store(&self, monitor: &Monitor) -> bool {
        monitor.policy().logins() != Logins::None || self.store_is_named
    }

    /// Audits a refused login or envelope, unless it could not be checked.
    pub fn record_rejection(&mut self, monitor: &Monitor, action: &Action, rejected: &Rejected) {
        if !matches!(rejected.rejection, Rejection::Unavailable(_)) {
            (self.recorder).rejection(
                monitor.policy(),
                &action.name,
                &rejected.id,
                rejected.channel,
            );
        }
    }

    /// Writes the context's events as they happen, so that its code cannot erase them.
    pub fn follow(&mut self, context: &ContextHandle) {
        self.recorder.follow(&context.0);
    }

    /// Reaches the store, and checks the policy against what it holds. No code runs until this has succeeded.
    pub async fn open(&mut self, monitor: &Monitor) -> Result<(), OrderError> {
        let (database, policy) = (monitor.database(), monitor.policy());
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
    pub async fn prepare(
        &mut self,
        monitor: &Arc<Monitor>,
        activation: &Activation<'_>,
        log: impl Fn(&dyn Display),
    ) -> Result<(), EntryError> {
        let Activation {
            action,
            route,
            deadline,
            ..
        } = activation;
        // An application has a store even without a policy.
        if !self.needs_store(monitor) && action.membership.is_none() {
            return Ok(());
        }
        let database = monitor.database();
        let left = deadline.saturating_duration_since(Instant::now());
        // A full server may take a while to give a connection.
        let (short, long) = (
            STORE_TIMEOUT.min(left / 4),
            ESSENTIAL_STORE_TIMEOUT.min(left * 3 / 4),
        );
        let noted = |error, cause: &dyn Display| {
            log(cause);
            Err(error)
        };
        let switch_timeout = if self.switch.has_heard() { short } else { long };
        if !self.is_open {
            match timeout(long, self.open(monitor)).await {
                Ok(Ok(())) => {}
                Ok(Err(OrderError::Database(why))) => {
                    return noted(EntryError::PerhapsDisabled, &why);
                }
                Ok(Err(why)) => return noted(EntryError::PolicyMismatch, &why),
                Err(_) => return noted(EntryError::PerhapsDisabled, &SILENT),
            }
        }
        if let Some((claim, call)) = route.claim() {
            match timeout(long, claims::claim(database, claim, call, left)).await {
                Ok(Ok(true)) => {}
                Ok(Ok(false)) => return Err(EntryError::Withdrawn),
                Ok(Err(why)) => return noted(EntryError::NoStore, &why),
                Err(_) => return noted(EntryError::NoStore, &SILENT),
            }
        }
        let limit = Instant::now() + short;
        let is_disabled = self
            .switch
            .is_disabled(database, &action.name, switch_timeout);
        if is_disabled.await.ok_or(EntryError::PerhapsDisabled)? {
            return Err(EntryError::Disabled);
        }
        let is_due = |at: Instant| at.elapsed() > FORGET_CLAIMS_EVERY;
        if route.claim().is_some() && self.claims_forgotten.is_none_or(is_due) {
            self.claims_forgotten = Some(Instant::now());
            let _ = timeout_at(limit, claims::forget_old(database)).await;
        }
        self.recorder.tidy(monitor.policy(), limit).await;
        if monitor.policy().logins() != Logins::None {
            let carrying = async {
                self.recovery
                    .delete_sent(database, |note| log(&note))
                    .await?;
                self.recovery.adopt(monitor, &action.name).await
            };
            // A later activation tries again.
            let _ = timeout_at(limit, carrying).await;
        }
        Ok(())
    }

    /// Stores all that is owed, for an answer that is `due` by then. If the store is slower than that, the
    /// work goes on until `limit`.
    pub async fn flush(&mut self, monitor: &Monitor, due: Instant, limit: Instant) {
        let cx = self
            .current
            .take()
            .map(|it| it.0)
            .filter(|it| it.has_begun());
        if let Some(cx) = &cx {
            self.recorder.take(cx, limit).await;
        }
        self.recorder.write(limit).await;
        if let Some(cx) = &cx {
            self.recovery.take(cx, limit).await;
        }
        if let Some(early) = due.checked_sub(TIDY_AHEAD) {
            self.recorder.tidy(monitor.policy(), early).await;
        }
        // A container that is paused with SQLite's lock would stop every other.
        let _ = timeout_at(limit, monitor.database().quiesce()).await;
    }

    /// Stores all that is owed by a proxy that stops.
    pub async fn close(&mut self, monitor: &Monitor, log: impl Fn(&dyn Display)) {
        let limit = Instant::now() + STORE_TIMEOUT;
        self.flush(monitor, Instant::now(), limit).await;
        let _ = timeout_at(
            limit,
            self.recovery
                .delete_sent(monitor.database(), |note| log(&note)),
        )
        .await;
    }
}
