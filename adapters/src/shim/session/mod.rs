//! What the shim knows about one sandboxed process tree.

mod limits;

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::{Notify, RwLock, Semaphore};
use tokio::time::Instant;
use trapeze_policy::{Denied, Label, Policy, RaisePermit, SendPermit, Standing};

use super::{Fault, Origin, Services};
use crate::audit::Trail;
use crate::invoke::{Deployment, Turns, raises};
use crate::store::Store;
pub(crate) use limits::Slot;
use limits::{ERRANDS_AT_ONCE, REQUESTS_AT_ONCE};

const MAX_NOTES: usize = 16;

/// It serves nothing until [`begin`](Self::begin), and nothing after [`end`](Self::end).
#[derive(Debug)]
pub struct Session {
    services: Arc<Services>,
    max_answer_bytes: usize,
    state: Mutex<State>,
    pub(super) origin: OnceLock<Origin>,
    pub(super) trail: Mutex<Trail>,
    raise_signal: Notify,
    /// Held shared by each write under way, and alone by a raise.
    writes: Arc<RwLock<()>>,
    slots: Arc<Semaphore>,
    errands: Arc<Semaphore>,
    pub(crate) unanswered_writes: crate::s3::UnansweredWrites,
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
            trail: Mutex::default(),
            calls: Turns::default(),
            raise_signal: Notify::new(),
            writes: Arc::default(),
            slots: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            unanswered_writes: Default::default(),
            errands: Arc::new(Semaphore::new(ERRANDS_AT_ONCE as usize)),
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

    /// Waits until the writes and errands that were accepted are done, or the deadline has come.
    pub async fn settle(&self) {
        let done = async {
            drop(self.writes.write().await);
            self.unanswered_writes.settle().await;
            drop(self.errands.acquire_many(ERRANDS_AT_ONCE).await);
        };
        // What is left goes on for as long as the container does.
        let _ = tokio::time::timeout_at(self.deadline(), done).await;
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

    /// Does `work` at the label that the activation has now, so call it only once all of the request is
    /// here: one that began before a raise may have been finished after it.
    ///
    /// A raise waits for `work`, and nothing that the code does later can call it off. So it must be
    /// bounded in time, and wait only for backends that the label may hear from.
    pub(crate) async fn at_a_fixed_label<T, E, Work>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>, Label) -> Work,
    ) -> Result<T, E>
    where
        Work: Future<Output = Result<T, E>> + Send + 'static,
        T: Send + 'static,
        E: From<Fault> + Send + 'static,
    {
        let no_raise = self.writes.clone().read_owned().await;
        let work = work(self.clone(), self.label()?);
        let task = tokio::spawn(async move {
            let _no_raise = no_raise;
            work.await
        });
        task.await.map_err(|error| self.unavailable(&error))?
    }

    /// For a raise that the policy makes before the code has its request. Its error is for the log.
    pub async fn raise_at_entry(&self, permit: RaisePermit) -> Result<(), String> {
        let raised = self
            .raise(permit.into_label(), Raised::DEFAULT_ANSWER)
            .await;
        raised.map_err(|fault| fault.to_string())
    }

    pub(super) async fn raise(&self, to: Label, answer: &str) -> Result<(), Fault> {
        // Lower writes finish first, so that the raised code cannot get in their way.
        let _no_writes = self.writes.write().await;
        let from = self.own_label()?;
        let to = self.policy().raise(&from, to)?.into_label();
        if to == from {
            return Ok(());
        }
        if let Some(task) = &self.origin().task {
            self.attempt(raises::record(&self.store().0, task, &to))
                .await?;
        }
        let mut state = self.state();
        state.running_label()?;
        self.trail().raised(&from, &to);
        state.label = Some(to);
        state.raised.get_or_insert_with(|| Raised {
            at: Instant::now(),
            answer: answer.into(),
            from,
        });
        self.raise_signal.notify_waiters();
        Ok(())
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
