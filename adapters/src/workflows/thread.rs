//! What is saved of a thread between its turns, and what becomes of it when its label changes.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_policy::{LabelError, Policy, Standing};

use super::language::data::Failure;
use crate::clock::now;
use crate::invoke::{Causes, Spelled};

/// All of it is at `standing`'s label. Times are milliseconds since 1970.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Thread {
    pub run: String,
    /// The digest of its machine, from its first turn on.
    pub definition: Option<String>,
    pub standing: Spelled,
    /// What started the run, and the tasks that the thread has run.
    #[serde(default)]
    pub causes: Causes,
    /// Outermost first. Empty for the machine itself.
    pub ancestry: Vec<Link>,
    pub state: String,
    pub entered: i64,
    /// The state's input.
    pub data: Value,
    pub phase: Phase,
    /// How often each of the state's retriers has been used.
    pub retries: Vec<u32>,
    pub transitions: u32,
    /// The data and the transitions as they were when the thread left each lower label, lowest first.
    earlier: Vec<(String, Value, u32)>,
}

/// A branch's place below the thread that waits for it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Link {
    pub parent: String,
    pub position: i64,
    /// For an item of a Map that has more items waiting: the Map's label.
    pub slot: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Phase {
    /// The state begins, or is retried, at this time.
    Begins(i64),
    /// A Wait state is over at this time.
    Waits(i64),
    AwaitsToken(Awaited),
    /// With how many of its branches have been started.
    Forked(usize),
    /// An item whose `ItemSelector` has failed.
    Doomed(Failure),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Awaited {
    pub id: String,
    /// The action that has yet to be given the token, with its payload.
    pub call: Option<(String, Value)>,
    pub timeout: Option<i64>,
    pub heartbeat: Option<i64>,
}

#[derive(Debug, Clone)]
pub(super) enum End {
    Succeeded(Value),
    Failed(Failure),
    /// By the run's time-out, or by another branch's failure.
    Stopped,
}

impl Thread {
    /// It gets its state and its data in its first turn.
    pub fn first(run: &str, standing: &Standing, causes: Causes) -> Self {
        Self {
            run: run.into(),
            definition: None,
            standing: standing.into(),
            causes,
            ancestry: Vec::new(),
            state: String::new(),
            entered: now(),
            data: Value::Null,
            phase: Phase::Begins(0),
            retries: Vec::new(),
            transitions: 0,
            earlier: Vec::new(),
        }
    }

    pub fn branch(&self, link: Link, state: &str, data: Value) -> Self {
        Self {
            run: self.run.clone(),
            definition: self.definition.clone(),
            standing: self.standing.clone(),
            causes: self.causes.clone(),
            ancestry: [&self.ancestry[..], &[link]].concat(),
            state: state.into(),
            entered: now(),
            data,
            phase: Phase::Begins(0),
            retries: Vec::new(),
            transitions: self.transitions,
            earlier: Vec::new(),
        }
    }

    pub fn enter(&mut self, state: &str, data: Value) {
        (self.state, self.data, self.entered) = (state.into(), data, now());
        (self.phase, self.retries) = (Phase::Begins(0), Vec::new());
        self.transitions += 1;
    }

    /// Only a declassifier's result leads to a label that is not above the thread's. Then the thread
    /// forgets all that the new label may not read, and its data is what it last was at or below that.
    pub fn move_to(&mut self, policy: &Policy, to: &Standing) -> Result<(), LabelError> {
        let from = self.standing.read(policy)?.label;
        if policy.send(&from, &to.label).is_err() {
            let is_readable = |(label, ..): &(String, Value, u32)| {
                (policy.label(label)).is_ok_and(|label| policy.send(&label, &to.label).is_ok())
            };
            self.earlier.retain(is_readable);
            let last = self.earlier.last();
            self.data = last.map_or_else(|| json!({}), |(_, data, _)| data.clone());
            let transitions = last.map_or(0, |(.., count)| *count);
            (self.retries, self.transitions, self.entered) = (Vec::new(), transitions, now());
        } else if from != to.label {
            let label = from.to_string();
            self.earlier.retain(|(earlier, ..)| *earlier != label);
            self.earlier
                .push((label, self.data.clone(), self.transitions));
        }
        self.standing = to.into();
        Ok(())
    }
}
