//! What the shim knows about one sandboxed process tree.

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, OwnedRwLockReadGuard, OwnedSemaphorePermit, RwLock, Semaphore};
use tokio::time::Instant;
use trapeze_policy::{Label, Policy};

use super::Fault;
use crate::store::Store;

/// With the size limit on a value, this bounds the memory that code can make the proxy hold.
const REQUESTS_AT_ONCE: usize = 3;
const MAX_NOTES: usize = 16;

pub(super) type Slot = Option<OwnedSemaphorePermit>;

/// It serves nothing until [`begin`](Self::begin), and nothing after [`end`](Self::end).
#[derive(Debug)]
pub struct Session {
    policy: Arc<Policy>,
    store: Store,
    max_answer_bytes: usize,
    state: Mutex<State>,
    raise_signal: Notify,
    /// Held shared by each write under way, and alone by a raise.
    writes: Arc<RwLock<()>>,
    slots: Arc<Semaphore>,
}

#[derive(Debug, Default)]
struct State {
    label: Option<Label>,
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

/// The label cannot rise while this lives.
pub(crate) struct HeldLabel {
    pub label: Label,
    _writing: OwnedRwLockReadGuard<()>,
}

impl Session {
    pub fn new(policy: Arc<Policy>, store: Store, max_answer_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            policy,
            store,
            max_answer_bytes,
            state: Mutex::default(),
            raise_signal: Notify::new(),
            writes: Arc::default(),
            slots: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
        })
    }

    /// Starts the one activation that this session will ever serve.
    pub fn begin(&self, label: Label) {
        self.state().label.get_or_insert(label);
    }

    /// Refuses all further requests, so that the raise it returns, or the lack of one, is final.
    pub fn end(&self) -> Option<Raised> {
        let mut state = self.state();
        state.ended = true;
        state.raised.clone()
    }

    /// Waits until the writes that were accepted have been made.
    pub async fn settle(&self) {
        drop(self.writes.write().await);
    }

    /// The highest label whose data the code may have seen. Before its activation, it has seen none.
    pub fn taint(&self) -> Label {
        self.state().label.clone().unwrap_or_else(Label::public)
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
            if let Some(raised) = self.state().raised.clone() {
                return raised;
            }
            self.raise_signal.notified().await;
        }
    }

    /// Faults for the operator's log, which the code was not shown.
    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.state().notes)
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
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

    pub(crate) async fn hold_label(&self) -> Result<HeldLabel, Fault> {
        let _writing = self.writes.clone().read_owned().await;
        let label = self.label()?;
        Ok(HeldLabel { label, _writing })
    }

    pub(super) async fn raise(&self, to: Label, answer: &str) -> Result<(), Fault> {
        // Lower writes finish first, so that the raised code cannot get in their way.
        let _no_writes = self.writes.write().await;
        let mut state = self.state();
        let from = state.running_label()?.clone();
        let to = self.policy.raise(&from, to)?.into_label();
        if to != from {
            state.label = Some(to);
            state.raised.get_or_insert_with(|| Raised {
                at: Instant::now(),
                answer: answer.into(),
                from,
            });
            self.raise_signal.notify_one();
        }
        Ok(())
    }

    pub(super) async fn request_slot(&self) -> Slot {
        self.slots.clone().acquire_owned().await.ok()
    }

    /// A backend's own message could name paths, credentials or other labels' rows.
    pub(crate) fn unavailable(&self, cause: &dyn Display) -> Fault {
        let mut state = self.state();
        if state.notes.len() < MAX_NOTES {
            state.notes.push(cause.to_string());
        }
        Fault::Unavailable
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
