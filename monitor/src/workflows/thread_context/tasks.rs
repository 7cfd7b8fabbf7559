//! A thread's tasks: its calls of actions, and the tokens that it waits for.

use std::convert::Infallible;
use std::time::Duration;

use serde_json::value::RawValue;
use trapeze_common::random::random_id;
use trapeze_states::data::StateError;

use super::ThreadContext;
use crate::calls::{CallError, Outcome, Task, raises};
use crate::queue::jobs::RetryableError;
use crate::workflows::tokens::{self, Offered, Token, TokenStatus};
use crate::workflows::{branches, run};

/// A task that is under way is looked at this often, to see whether it has raised.
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// A `Handler` says who is to answer a task's token.
#[derive(Debug)]
pub enum Handler<'a> {
    Action(&'a str),
    /// Whoever polls the activity at the thread's label gets `input`, which is JSON text.
    Activity {
        name: &'a str,
        input: String,
    },
}

impl ThreadContext {
    /// Runs an action, and moves the thread to the label at which that ended. The action is stopped at
    /// `until`, in milliseconds since 1970. A turn that does not await this to its end cannot be saved.
    pub async fn run_action(
        &mut self,
        action: &str,
        payload: &RawValue,
        until: Option<u64>,
    ) -> Result<Outcome, CallError> {
        let id = &random_id().map_err(|error| CallError::Unavailable(error.into()))?;
        // Raised code would decide whether those are ever saved.
        if self.is_in_a_task
            || !self.effects.branches.is_empty()
            || self.effects.new_token.is_some()
        {
            return Err(CallError::Unavailable(
                "a thread has unsaved work before its task".into(),
            ));
        }
        self.is_in_a_task = true;
        let (worker, from) = (&self.worker, &self.context);
        let caller = worker.caller(&self.thread.causes);
        let calling = caller.follow(
            Task { action, id, until },
            from,
            payload,
            worker.start_timeout(),
        );
        let outcome = tokio::select! {
            called = worker.unless_overloaded(from, calling) => called,
            never = self.free_slots_at_a_raise(id) => match never {},
        };
        self.is_in_a_task = false;
        let outcome = outcome?;
        self.move_to(outcome.context.clone());
        let activation = outcome.activation.as_deref().unwrap_or_default();
        self.thread.causes = self.thread.causes.with(action, activation);
        Ok(outcome)
    }

    /// Calls an action as a caller that waits, so the thread stays at its label whatever that does (G10).
    pub async fn call_action(
        &self,
        action: &str,
        payload: &RawValue,
    ) -> Result<Outcome, CallError> {
        let (worker, from) = (&self.worker, &self.context);
        let caller = worker.caller(&self.thread.causes);
        let calling = caller.call(action, from, payload, worker.start_timeout());
        worker.unless_overloaded(from, calling).await
    }

    /// Begins a task that waits for a token, and returns the token as its handler gets it.
    pub fn new_token(&mut self) -> Result<String, RetryableError> {
        self.token_id = Some(random_id().map_err(RetryableError::other)?);
        let sealed = self.token()?.seal(self.worker.deployment());
        sealed.map_err(RetryableError::other)
    }

    /// Opens the new token, which can be answered once the turn is saved. Returns its id, for [`Awaited`].
    ///
    /// [`Awaited`]: crate::workflows::Awaited
    pub fn open_token(&mut self, handler: Handler<'_>) -> Result<String, RetryableError> {
        let token = self.token()?;
        let id = token.id.clone();
        let offer = match handler {
            Handler::Action(action) => {
                // The token may be answered before the activation's id is known.
                self.thread.causes = self.thread.causes.with(action, "");
                None
            }
            Handler::Activity { name, input } => {
                let offer = tokens::offer(self.worker.deployment(), name, &self.context.label);
                Some((offer, Offered { token, input }))
            }
        };
        self.effects.new_token = Some(tokens::New {
            id: id.clone(),
            offer,
        });
        Ok(id)
    }

    pub async fn token_status(&self) -> Result<TokenStatus, RetryableError> {
        tokens::status(self.worker.database(), &self.token()?.id).await
    }

    /// Fails the token's task, unless it has been answered already.
    pub async fn fail_token(&self, failure: StateError) -> Result<(), RetryableError> {
        let (id, mut lease) = (self.token()?.id, self.worker.database().lease().await?);
        tokens::close(&mut lease, &id, &Err(failure))
            .await
            .map(drop)
    }

    /// Marks the token as spent. It is forgotten when the turn is saved.
    pub fn spend_token(&mut self) {
        self.effects.spent_token = self.token_id.take();
    }

    fn token(&self) -> Result<Token, RetryableError> {
        let id = self.token_id.clone();
        Ok(Token {
            id: id.ok_or_else(|| RetryableError::other("a thread has no token"))?,
            run: self.thread.run.clone(),
            job: self.job.id.clone(),
            label: self.thread.context.label.clone(),
        })
    }

    /// Watches a task for raises, so that the items that wait do not depend on how long raised code runs.
    async fn free_slots_at_a_raise(&self, call: &str) -> Infallible {
        let (worker, thread) = (&self.worker, &self.thread);
        let has_slot = thread.ancestry.iter().any(|link| link.slot.is_some());
        let mut known = self.context.clone();
        while has_slot && worker.policy().can_rise(&known.label) {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            let reached = raises::reached(worker.deployment(), call, &known).await;
            let free = async {
                let mut lease = worker.database().transaction().await?;
                run::lock(&mut lease, &thread.run).await?;
                branches::free_slots(&mut lease, worker.policy(), thread, &reached.label).await?;
                Ok::<_, RetryableError>(lease.commit().await?)
            };
            if reached != known && free.await.is_ok() {
                known = reached;
            }
        }
        std::future::pending().await
    }
}
