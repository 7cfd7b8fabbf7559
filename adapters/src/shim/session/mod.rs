//! What the shim knows about one sandboxed process tree.

mod limits;
mod raise;
mod work;

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::{Notify, RwLock, Semaphore, watch};
use tokio::time::Instant;
use trapeze_policy::{Denied, Label, Policy, SendPermit, Standing};

use super::sends::Sends;
use super::{Fault, Origin, Services};
use crate::audit::{Progress, Trail};
use crate::invoke::{Deployment, Turns};
use crate::store::Store;
use limits::REQUESTS_AT_ONCE;
pub(crate) use limits::Slot;
pub use raise::NotRaised;
pub(super) use raise::Stop;

const MAX_NOTES: usize = 16;

/// It serves nothing until [`begin`](Self::begin), and nothing after [`end`](Self::end).
#[derive(Debug)]
pub struct Session {
    services: Arc<Services>,
    max_answer_bytes: usize,
    state: Mutex<State>,
    pub(super) origin: OnceLock<Origin>,
    /// The origin's, as its writes have them.
    pub(super) causes: OnceLock<String>,
    pub(super) trail: Mutex<Trail>,
    pub(crate) audited: tokio::sync::Mutex<Progress>,
    raise_signal: Notify,
    /// Held shared by each write under way, and alone by a raise.
    writes: Arc<RwLock<()>>,
    slots: Arc<Semaphore>,
    /// Whether its work is called off. Each piece of work holds a receiver.
    called_off: watch::Sender<bool>,
    pub(crate) sends: Sends,
    pub(crate) s3: crate::s3::Allowance,
    pub(crate) http: crate::http::Allowance,
    pub(crate) calls: Turns,
}

#[derive(Debug, Default)]
struct State {
    label: Option<Label>,
    deadline: Option<Instant>,
    ended: bool,
    was_called_early: bool,
    raised: Option<Raised>,
    notes: Vec<String>,
}

/// The first raise. It fixes all that the caller will see of the activation.
#[derive(Debug, Clone)]
pub struct Raised {
    pub at: Instant,
    /// JSON text.
    pub answer: Arc<str>,
    /// The label at which the answer was given.
    pub from: Label,
}

impl Raised {
    pub const DEFAULT_ANSWER: &str = r#"{"raised":true}"#;
}

impl Session {
    pub fn new(services: Arc<Services>, max_answer_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            services,
            max_answer_bytes,
            state: Mutex::default(),
            origin: OnceLock::new(),
            causes: OnceLock::new(),
            trail: Mutex::default(),
            calls: Turns::default(),
            raise_signal: Notify::new(),
            writes: Arc::default(),
            slots: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            audited: Default::default(),
            called_off: watch::Sender::new(false),
            sends: Sends::default(),
            s3: Default::default(),
            http: Default::default(),
        })
    }

    /// Starts the one activation that this session will ever serve.
    pub fn begin(&self, label: Label, deadline: Instant) {
        self.begin_from(Origin::default(), label, deadline);
    }

    pub fn begin_from(&self, origin: Origin, label: Label, deadline: Instant) {
        let raised = origin.raised.clone();
        if self.origin.set(origin).is_ok() {
            let mut state = self.state();
            (state.label, state.deadline, state.raised) = (Some(label), Some(deadline), raised);
        }
    }

    pub fn origin(&self) -> &Origin {
        self.origin.get().unwrap_or(Origin::UNKNOWN)
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.state().deadline.unwrap_or_else(Instant::now)
    }

    /// Refuses all further requests, so that the raise it returns, or the lack of one, is final.
    pub fn end(&self) -> Option<Raised> {
        let mut state = self.state();
        state.ended = true;
        state.raised.clone()
    }

    /// The highest label whose data the code may have seen. Before its activation, it has seen none.
    pub fn taint(&self) -> Label {
        self.state().label.clone().unwrap_or_else(Label::public)
    }

    /// A declassifier's output may quote its parameters by accident, so it has their label too.
    pub fn may_log(&self) -> Result<SendPermit, Denied> {
        if let Some(from) = &self.origin().declassified_from {
            self.policy().log(from)?;
        }
        self.policy().log(&self.taint())
    }

    /// Whether code asked for anything but its label before its activation began.
    pub fn was_called_early(&self) -> bool {
        self.state().was_called_early
    }

    pub fn has_raised(&self) -> bool {
        self.state().raised.is_some()
    }

    /// Whether the answer may leave at a fixed time, whatever is still under way then. A declassifier's does
    /// if it fails.
    pub(crate) fn answers_at_a_fixed_time(&self) -> bool {
        let origin = self.origin();
        origin.is_watched && (self.has_raised() || origin.declassified_from.is_some())
    }

    /// Waits for the first raise.
    pub async fn raised(&self) -> Raised {
        loop {
            let next_raise = self.raise_signal.notified();
            if let Some(raised) = self.state().raised.clone() {
                return raised;
            }
            next_raise.await;
        }
    }

    /// Waits until a raise has taken the label past `channel`. Whatever is open to that channel must
    /// close then, and not when the raised code next touches it: poll this first.
    pub(crate) async fn raised_past(&self, channel: &Label) -> Denied {
        loop {
            let next_raise = self.raise_signal.notified();
            if let Err(denied) = self.policy().send(&self.taint(), channel) {
                return denied;
            }
            next_raise.await;
        }
    }

    /// Faults for the operator's log, which the code was not shown.
    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.state().notes)
    }

    pub fn policy(&self) -> &Policy {
        &self.services.policy
    }

    pub(crate) fn services(&self) -> &Services {
        &self.services
    }

    pub(crate) fn store(&self) -> &Store {
        &self.services.store
    }

    pub(crate) fn deployment(&self) -> Result<&Arc<Deployment>, Fault> {
        let outside = "this action is not part of an application; run it with `trapeze dev` or `trapeze deploy`";
        let deployment = self.services.deployment.as_ref();
        deployment.ok_or_else(|| Fault::Invalid(outside.into()))
    }

    /// For passing on what was made at `label`, which is the activation's or above it.
    pub(crate) fn standing(&self, label: Label) -> Standing {
        let user = self.origin().user.clone().unwrap_or_else(Label::public);
        Standing { label, user }
    }

    pub(super) fn max_answer_bytes(&self) -> usize {
        self.max_answer_bytes
    }

    pub(crate) fn label(&self) -> Result<Label, Fault> {
        let mut state = self.state();
        state.was_called_early |= state.label.is_none();
        state.running_label().cloned()
    }

    /// For the one question that the runner asks by itself.
    pub(super) fn own_label(&self) -> Result<Label, Fault> {
        self.state().running_label().cloned()
    }

    /// A backend's own message could name paths, credentials or other labels' rows.
    pub(crate) fn unavailable(&self, cause: &dyn Display) -> Fault {
        self.note(cause);
        Fault::Unavailable
    }

    /// For the operator's log, if the activation's label may flow there.
    pub(crate) fn note(&self, text: &dyn Display) {
        let (text, mut state) = (text.to_string(), self.state());
        if state.notes.len() < MAX_NOTES && !state.notes.contains(&text) {
            state.notes.push(text);
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn running_label(&self) -> Result<&Label, Fault> {
        self.label
            .as_ref()
            .filter(|_| !self.ended)
            .ok_or(Fault::NotRunning)
    }
}
