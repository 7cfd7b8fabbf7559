//! A thread's branches: it starts them at its own label, and goes on above all of them once they have ended.

use serde_json::Value;
use trapeze_states::data::Fallible;

use super::ThreadContext;
use crate::queue::jobs::RetryableError;
use crate::workflows::branches::{self, Gathered};
use crate::workflows::thread::{Link, Phase};

/// `Branches` describes the branches that a thread has started, as far as it may know of them.
#[derive(Debug)]
pub struct Branches {
    /// This many branches have not ended.
    pub live: usize,
    /// This many of those count towards a Map's concurrency.
    pub with_a_slot: usize,
    pub has_failed: bool,
}

#[derive(Debug)]
pub struct NewBranch<'a> {
    /// The branch has this place among those of its state.
    pub position: usize,
    pub state: &'a str,
    /// The branch gets this as its input. With an error, the branch fails in its first turn.
    pub data: Fallible<Value>,
    /// This says whether other items of a Map wait for the branch to make room.
    pub holds_slot: bool,
}

impl ThreadContext {
    /// Says whether a branch beside this thread, or beside one of its ancestors, has failed in a way that
    /// stops it.
    pub async fn has_failed_sibling(&self) -> Result<bool, RetryableError> {
        let parents: Vec<&str> = self
            .thread
            .ancestry
            .iter()
            .map(|link| &*link.parent)
            .collect();
        self.knows_of_failure(&parents).await
    }

    pub async fn branches(&self) -> Result<Branches, RetryableError> {
        // The count comes first, so that an item that fails in between does not just free its slot.
        let live = branches::live(self.worker.database(), &self.job.id).await?;
        Ok(Branches {
            live: live.all,
            with_a_slot: live.with_a_slot,
            has_failed: self.knows_of_failure(&[&self.job.id]).await?,
        })
    }

    /// Adds a branch, which starts when the turn is saved.
    pub fn start_branch(&mut self, new: NewBranch<'_>) {
        let link = Link {
            parent: self.job.id.clone(),
            position: new.position as i64,
            slot: new.holds_slot.then(|| self.thread.context.label.clone()),
        };
        let mut branch = self.thread.branch(link, new.state, Value::Null);
        match new.data {
            Ok(data) => branch.position.data = data,
            Err(failure) => branch.position.phase = Phase::Fails(failure),
        }
        self.effects.branches.push(branch);
    }

    /// Takes the outcomes of branches that have all ended, and with them their labels.
    pub async fn join(&mut self) -> Result<Gathered, RetryableError> {
        let (database, policy, id) = (self.worker.database(), self.worker.policy(), &self.job.id);
        let labels = branches::labels(database, policy, id).await?;
        let above_all = policy.after_branches(&self.context, &labels);
        let gathered = branches::gather(database, id).await?;
        branches::add_causes(database, id, &mut self.thread.causes).await?;
        self.move_to(above_all);
        self.effects.has_joined = true;
        Ok(gathered)
    }

    async fn knows_of_failure(&self, parents: &[&str]) -> Result<bool, RetryableError> {
        let (database, policy) = (self.worker.database(), self.worker.policy());
        let failures = branches::labels_of_failures(database, policy, parents).await?;
        Ok(policy.is_stopped_by(&self.context.label, &failures))
    }
}
