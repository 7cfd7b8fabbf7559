//! One activation as the monitor knows it: its label, its raise, its budgets and its audit trail.

mod budgets;
mod capacity;
mod fault;
mod hints;
mod provenance;
mod records;
mod timeouts;
mod trail;
mod work;

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::{Notify, RwLock, watch};
use tokio::time::Instant;
use trapeze_policy::{
    Denied, Destination, Grants, Label, Logins, Policy, RaisePermit, SecurityContext, SendPermit,
};

use crate::audit::Progress;
use crate::database::Database;
use crate::deployment::Deployment;
use crate::monitor::Monitor;
use crate::queue::pending::Pending;
use budgets::Budgets;
pub use budgets::Slot;
pub(crate) use budgets::{ONE_WAY_BYTES, OneWayBudget, TCP_AT_ONCE};
pub use fault::Fault;
pub(crate) use provenance::{Provenance, Raised};
pub(crate) use timeouts::Timeout;
pub(crate) use trail::ChannelKind;
use trail::Trail;

const MAX_NOTES: usize = 16;

/// A `Context` is an adapter's only way to the store and the outside world. Everything that is done through
/// it is done at the label that its activation has at that moment.
///
/// It serves nothing before its activation has begun, and nothing after that has ended.
pub struct Context {
    monitor: Arc<Monitor>,
    max_answer_bytes: usize,
    state: Mutex<State>,
    provenance: OnceLock<Provenance>,
    /// This holds the activation's causes, as its writes record them.
    causes: OnceLock<String>,
    trail: Mutex<Trail>,
    pub(crate) audited: tokio::sync::Mutex<Progress>,
    raise_signal: Notify,
    /// This lock keeps the label still: each piece of work at a fixed label holds it shared, and a raise
    /// holds it alone.
    pub(crate) label_lock: Arc<RwLock<()>>,
    /// This says whether the activation's work is called off. Each piece of work holds a receiver.
    cancelled: watch::Sender<bool>,
    pub(crate) one_way: Pending,
    pub(crate) budgets: Budgets,
}

#[derive(Debug, Default)]
struct State {
    label: Option<Label>,
    /// The user has these grants. They are read when the activation begins, and change only if it is a granter.
    grants: Arc<Grants>,
    deadline: Option<Instant>,
    ended: bool,
    was_called_early: bool,
    raised: Option<Raised>,
    notes: Vec<String>,
}

impl Context {
    /// Returns the text of the activation's label.
    pub fn label_name(&self) -> Result<String, Fault> {
        self.own_label().map(|label| label.to_string())
    }

    /// Fails unless the activation is running. A request that comes earlier is remembered, as a process that
    /// has made one cannot be forked.
    pub fn check_running(&self) -> Result<(), Fault> {
        self.label().map(drop)
    }

    /// Returns the activation's namespace in OpenWhisk.
    pub fn namespace(&self) -> &str {
        &self.provenance().namespace
    }

    pub fn max_answer_bytes(&self) -> usize {
        self.max_answer_bytes
    }

    /// Adds a line to the operator's log, if the activation's label may flow there.
    pub fn note(&self, text: &dyn Display) {
        let (text, mut state) = (text.to_string(), self.state());
        if state.notes.len() < MAX_NOTES && !state.notes.contains(&text) {
            state.notes.push(text);
        }
    }

    /// Notes `cause`, and returns what the code may hear of it. A backend's own message could name paths,
    /// credentials or other labels' rows.
    pub fn unavailable(&self, cause: &dyn Display) -> Fault {
        self.note(cause);
        Fault::Unavailable
    }

    pub(crate) fn new(monitor: Arc<Monitor>, max_answer_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            monitor,
            max_answer_bytes,
            state: Mutex::default(),
            provenance: OnceLock::new(),
            causes: OnceLock::new(),
            trail: Mutex::default(),
            audited: Default::default(),
            raise_signal: Notify::new(),
            label_lock: Arc::default(),
            cancelled: watch::Sender::new(false),
            one_way: Pending::default(),
            budgets: Budgets::default(),
        })
    }

    /// Starts the one activation that this context will ever serve.
    pub(crate) fn begin(&self, provenance: Provenance, label: Label, deadline: Instant) {
        let raised = provenance.raised.clone();
        if self.provenance.set(provenance).is_ok() {
            let mut state = self.state();
            (state.label, state.deadline, state.raised) = (Some(label), Some(deadline), raised);
        }
    }

    /// Refuses all further requests, so that the raise it returns, or the lack of one, is final.
    pub(crate) fn end(&self) -> Option<Raised> {
        let mut state = self.state();
        state.ended = true;
        state.raised.clone()
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.provenance.get().is_some()
    }

    pub(crate) fn provenance(&self) -> &Provenance {
        self.provenance.get().unwrap_or(Provenance::UNKNOWN)
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.state().deadline.unwrap_or_else(Instant::now)
    }

    pub(crate) fn label(&self) -> Result<Label, Fault> {
        let mut state = self.state();
        state.was_called_early |= state.label.is_none();
        state.running_label().cloned()
    }

    /// Returns the label without recording an early request, as the runner asks for it by itself.
    pub(crate) fn own_label(&self) -> Result<Label, Fault> {
        self.state().running_label().cloned()
    }

    /// Returns the highest label whose data the code may have seen. Before its activation, it has seen none.
    pub(crate) fn taint(&self) -> Label {
        let label = self.state().label.clone();
        label.unwrap_or_else(|| SecurityContext::unlabelled().label)
    }

    /// Finds a label that the code has asked for by name.
    pub(crate) fn label_named(&self, text: &str) -> Result<Label, Fault> {
        self.policy().label(text).map_err(|error| {
            Fault::Invalid(match self.policy().logins() {
                Logins::None => "there is no policy, so the only label is \"public\"".into(),
                _ => error.to_string(),
            })
        })
    }

    /// Returns the labels that work made at `label` carries with it.
    pub(crate) fn security_context(&self, label: Label) -> SecurityContext {
        match &self.provenance().start {
            Some(start) => start.at(label),
            None => SecurityContext::anonymous(label),
        }
    }

    pub(crate) fn grants(&self) -> Arc<Grants> {
        self.state().grants.clone()
    }

    pub(crate) fn set_grants(&self, grants: Grants) {
        self.state().grants = grants.into();
    }

    /// Says whether a user waits who may have the real result of work at `label`.
    pub(crate) fn is_free(&self, label: &Label) -> bool {
        self.provenance().is_for_user && self.policy().is_free(&self.grants(), label)
    }

    /// Moves to a higher label, and fixes the caller's `answer` if there is one. The caller must hold
    /// `label_lock` alone.
    pub(crate) fn rise(&self, permit: RaisePermit, answer: Option<Arc<str>>) -> Result<(), Fault> {
        let mut state = self.state();
        state.running_label()?;
        state.label = Some(permit.into_label());
        if let Some(answer) = answer {
            let at = Instant::now();
            state.raised.get_or_insert(Raised { at, answer });
        }
        self.raise_signal.notify_waiters();
        Ok(())
    }

    pub(crate) fn has_raised(&self) -> bool {
        self.state().raised.is_some()
    }

    /// Says whether one-way requests are stored as they are made. They are from any raise on, and in a
    /// declassifier, whose answer leaves at a fixed time if it fails.
    pub(crate) fn stores_one_way_requests(&self) -> bool {
        let provenance = self.provenance();
        let has_risen = (provenance.start.as_ref()).is_some_and(|it| it.label != self.taint());
        provenance.is_observed
            && (has_risen || self.has_raised() || provenance.declassified_from.is_some())
    }

    /// Waits for the first raise that is not free.
    pub(crate) async fn raised(&self) -> Raised {
        loop {
            let next_raise = self.raise_signal.notified();
            if let Some(raised) = self.state().raised.clone() {
                return raised;
            }
            next_raise.await;
        }
    }

    /// Waits until a raise has made `permit` void. Whatever is open to its destination must close then, and
    /// not when the raised code next touches it, so poll this first.
    pub(crate) async fn raised_past(&self, permit: &SendPermit<impl Destination>) -> Denied {
        loop {
            let next_raise = self.raise_signal.notified();
            if let Err(denied) = self.policy().renew(permit, &self.taint()) {
                return denied;
            }
            next_raise.await;
        }
    }

    /// Says whether the activation's output and notes may go to the operator's log.
    pub(crate) fn may_log(&self) -> bool {
        let parameters = self.provenance().declassified_from.as_ref();
        self.policy().may_log_output(&self.taint(), parameters)
    }

    /// Says whether code asked for anything but its label before its activation began.
    pub(crate) fn was_called_early(&self) -> bool {
        self.state().was_called_early
    }

    /// Takes the lines for the operator's log. Whoever writes them must ask [`may_log`](Self::may_log).
    pub(crate) fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.state().notes)
    }

    pub(crate) fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.monitor.policy
    }

    pub(crate) fn database(&self) -> &Database {
        self.monitor.database()
    }

    pub(crate) fn deployment(&self) -> Result<&Arc<Deployment>, Fault> {
        let outside = "this action is not part of an application; run it with `trapeze dev` or `trapeze deploy`";
        let deployment = self.monitor.deployment.as_ref();
        deployment.ok_or_else(|| Fault::Invalid(outside.into()))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn running_label(&self) -> Result<&Label, Fault> {
        let label = self.label.as_ref().filter(|_| !self.ended);
        label.ok_or(Fault::NotRunning)
    }
}

opaque_debug!(Context);
