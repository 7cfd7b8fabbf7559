//! What is saved of a thread between its turns, and what becomes of it when its label changes.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_common::clock::now;
use trapeze_policy::{Label, Policy, SecurityContext, StoredContext, StoredLabel, Transition};
use trapeze_states::data::StateError;

use crate::causes::Causes;
use crate::database::ConnectionLease;
use crate::deployment::Deployment;
use crate::queue::jobs::{self, Kind, New, RetryableError};

/// A `Thread` is the stored form of one line of execution in a run. All of it is at its label.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Thread {
    pub run: String,
    /// This holds the digest of the thread's machine, from its first turn on.
    pub definition: Option<String>,
    #[serde(rename = "standing")]
    pub context: StoredContext,
    /// This names the activations that started the run, and the tasks that the thread has run.
    #[serde(default)]
    pub causes: Causes,
    /// These links lead to the thread's ancestors, outermost first. The machine itself has none.
    pub ancestry: Vec<Link>,
    #[serde(flatten)]
    pub position: Position,
    /// This keeps the data and the transitions as they were when the thread left each lower label, lowest
    /// first.
    earlier: Vec<(StoredLabel, Value, u32)>,
}

/// A `Position` says where a thread is in its machine. Times are milliseconds since 1970.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Position {
    pub state: String,
    pub entered: i64,
    /// The state gets this as its input.
    pub data: Value,
    pub phase: Phase,
    /// This counts how often each of the state's retriers has been used.
    pub retries: Vec<u32>,
    pub transitions: u32,
}

/// A `Link` gives a branch's place below the thread that waits for it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Link {
    pub parent: String,
    pub position: i64,
    /// For an item of a Map that has more items waiting, this holds the Map's label.
    pub slot: Option<StoredLabel>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Phase {
    /// The state begins, or is retried, at this time.
    Begins(i64),
    /// A Wait state is over at this time.
    Waits(i64),
    AwaitsToken(Awaited),
    /// The state waits for its branches, of which this many have been started.
    Forked(usize),
    /// The item's `ItemSelector` has failed, so it fails in its first turn.
    #[serde(rename = "Doomed")]
    Fails(StateError),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Awaited {
    pub id: String,
    /// This action has yet to be given the token, with this payload.
    pub call: Option<(String, Value)>,
    pub timeout: Option<i64>,
    pub heartbeat: Option<i64>,
}

#[derive(Debug, Clone)]
pub enum End {
    Succeeded(Value),
    Failed(StateError),
    /// The run's timeout or another branch's failure has stopped the thread.
    Stopped,
}

impl Position {
    fn at(state: &str, data: Value, transitions: u32) -> Self {
        Self {
            state: state.into(),
            entered: now(),
            data,
            phase: Phase::Begins(0),
            retries: Vec::new(),
            transitions,
        }
    }

    pub(super) fn awaited_token(&self) -> Option<&String> {
        match &self.phase {
            Phase::AwaitsToken(awaited) => Some(&awaited.id),
            _ => None,
        }
    }

    pub fn enter(&mut self, state: &str, data: Value) {
        *self = Self::at(state, data, self.transitions + 1);
    }
}

impl Thread {
    /// Makes a run's first thread. It gets its state and its data in its first turn.
    pub fn first(run: &str, context: &SecurityContext, causes: Causes) -> Self {
        Self {
            run: run.into(),
            definition: None,
            context: context.into(),
            causes,
            ancestry: Vec::new(),
            position: Position::at("", Value::Null, 0),
            earlier: Vec::new(),
        }
    }

    pub fn branch(&self, link: Link, state: &str, data: Value) -> Self {
        Self {
            run: self.run.clone(),
            definition: self.definition.clone(),
            context: self.context.clone(),
            causes: self.causes.clone(),
            ancestry: [&self.ancestry[..], &[link]].concat(),
            position: Position::at(state, data, self.position.transitions),
            earlier: Vec::new(),
        }
    }

    /// Returns the thread's label, and the lower ones whose data it has kept.
    pub fn labels(&self) -> impl Iterator<Item = &StoredLabel> {
        let earlier = self.earlier.iter().map(|(label, ..)| label);
        earlier.chain([&self.context.label])
    }

    /// Makes a thread that has only this one's place in its run, and fails at `label` in its next turn.
    pub fn emptied(self, label: StoredLabel, failure: StateError) -> Self {
        let context = StoredContext {
            label,
            is_joined: true,
            ..(&SecurityContext::unlabelled()).into()
        };
        let position = Position {
            phase: Phase::Fails(failure),
            ..Position::at(&self.position.state, Value::Null, 0)
        };
        Self {
            context,
            position,
            causes: Causes::NONE,
            earlier: Vec::new(),
            ..self
        }
    }

    /// Makes the job that gives the thread its turns.
    pub async fn add_job(
        &self,
        lease: &mut ConnectionLease<'_>,
        deployment: &Deployment,
        id: &str,
    ) -> Result<(), RetryableError> {
        let job = New {
            id,
            application: &deployment.application.name,
            kind: Kind::Threads,
            label: &self.context.label,
            memo: self,
        };
        jobs::ensure(lease, job).await
    }

    /// Moves the thread to another security context. A thread whose label falls forgets all that the new
    /// label may not read, and its data is what it last was at or below that.
    pub fn move_to(&mut self, policy: &Policy, from: &Label, to: &SecurityContext) {
        let position = &mut self.position;
        match policy.transition(from, &to.label) {
            Transition::Stays => {}
            Transition::Rises => {
                let label = from.into();
                self.earlier.retain(|(earlier, ..)| *earlier != label);
                self.earlier
                    .push((label, position.data.clone(), position.transitions));
            }
            Transition::Falls => {
                self.earlier
                    .retain(|(label, ..)| policy.may_recall(&to.label, label));
                let last = self.earlier.last();
                position.data = last.map_or_else(|| json!({}), |(_, data, _)| data.clone());
                position.transitions = last.map_or(0, |(.., count)| *count);
                (position.retries, position.entered) = (Vec::new(), now());
            }
        }
        self.context = to.into();
    }
}
