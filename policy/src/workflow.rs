//! The decisions about workflows. Each thread of a run has a label of its own, which follows its tasks.

use crate::{Label, Policy, SecurityContext, StoredLabel, UnknownLabel};

/// A `Transition` says how a thread's label changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transition {
    Stays,
    Rises,
    /// The new label is not above the old, which only a declassifier's result can cause. The thread must
    /// forget what the new label may not read.
    Falls,
}

impl Policy {
    pub fn transition(&self, from: &Label, to: &Label) -> Transition {
        match (from == to, self.flows_to(from, to)) {
            (true, _) => Transition::Stays,
            (false, true) => Transition::Rises,
            (false, false) => Transition::Falls,
        }
    }

    /// Says whether a thread may use what its run had at another label: its own earlier data, or the run's
    /// name and input.
    pub fn may_recall(&self, thread: &Label, data: &StoredLabel) -> bool {
        self.stored_flows_to(data, thread)
    }

    /// Says whether a thread must stop for any of these failures. A branch's failure stops only the threads
    /// that may know of it. The others go on as if it had not happened.
    pub fn is_stopped_by(&self, thread: &Label, failures: &[Label]) -> bool {
        failures.iter().any(|failed| self.flows_to(failed, thread))
    }

    /// Says whether an item of a Map gives up its slot. An item that has gone above its Map's label makes
    /// room for the next one. Otherwise raised code would decide whether that one runs.
    pub fn gives_up_slot(&self, item: &Label, map: &StoredLabel) -> Result<bool, UnknownLabel> {
        Ok(!self.flows_to(item, &self.resolve(map)?))
    }

    /// Returns the queue in which a thread at `label` offers an activity's task, and from which an activation
    /// at `label` takes one. Taking a task both reads it and changes it, so each label has its own.
    pub fn activity_queue(&self, label: &Label) -> StoredLabel {
        label.into()
    }

    /// Says whether anything is above `label`.
    pub fn can_rise(&self, label: &Label) -> bool {
        *label != self.top()
    }

    /// Returns the context of a thread that has waited for branches, whose label is above all of theirs. Each
    /// branch comes with whether it had ended at a join.
    pub fn after_branches(
        &self,
        thread: &SecurityContext,
        branches: &[(Label, bool)],
    ) -> SecurityContext {
        let labels = Vec::from_iter(branches.iter().map(|(label, _)| label.clone()));
        let passed = branches.iter().filter(|(_, is_joined)| !is_joined);
        self.joined(
            thread,
            &labels,
            &Vec::from_iter(passed.map(|(label, _)| label.clone())),
        )
    }

    /// Returns the label of a run's last record. That repeats the input, so it is no lower than the start.
    pub fn end_of_run(&self, start: &StoredLabel, end: &Label) -> Result<Label, UnknownLabel> {
        Ok(self.join(&self.resolve(start)?, end))
    }
}
