//! How an activation takes an activity's task, and answers a task token.

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use tokio::time::{Instant, sleep};
use trapeze_common::BoxError;
use trapeze_policy::{Access, Channel, Destination, Label, SendPermit};
use trapeze_states::data::Fallible;

use super::executions::Workflows;
use super::run;
use super::tokens::{self, Offered, Token};
use crate::context::{ChannelKind, Context, Fault};
use crate::database::ConnectionLease;
use crate::deployment::Deployment;
use crate::queue::jobs::{self, RetryableError};

const BETWEEN_POLLS: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub struct TakenTask {
    pub token: String,
    /// The task's input is JSON text.
    pub input: String,
}

#[derive(Debug)]
pub enum TokenAnswer {
    Heartbeat,
    Outcome(Fallible<Box<RawValue>>),
}

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("the token is refused: {0}")]
    Invalid(BoxError),
    /// The sender's label may not flow to the task's. Only the sender's is named, as the task's may itself be
    /// news to it.
    #[error("{0} may not flow to the label of the token's task")]
    Denied(String),
    #[error("the task has timed out, or has been answered already")]
    Closed,
}

/// A `WaitingTask` stands for a task that waits for its token. It is a channel at the task's label (G9).
struct WaitingTask {
    token: Token,
    label: Label,
}

impl Destination for WaitingTask {
    fn channel(&self) -> Channel<'_> {
        Channel::at(&self.label)
    }
}

impl Workflows<'_> {
    /// Takes the oldest of an activity's tasks at the activation's label. It waits for one for as long as
    /// for any backend.
    pub async fn take_task(self, activity: &str) -> Result<Option<TakenTask>, Fault> {
        let declared = &self.application.activities;
        let name = (declared.get(activity))
            .ok_or_else(|| Fault::undeclared("activity", activity, declared))?;
        let give_up = Instant::now() + self.cx.timeout();
        loop {
            let name = name.clone();
            let work = |cx: Arc<Context>, label: Label| async move {
                cx.attempt(take_oldest(cx.deployment()?, &name, &label))
                    .await
            };
            let task = self.cx.at_a_fixed_label(work).await?;
            if task.is_some() || Instant::now() + BETWEEN_POLLS >= give_up {
                return Ok(task);
            }
            sleep(BETWEEN_POLLS).await;
        }
    }

    /// Answers a sealed token, if the activation's label may flow to its task.
    pub async fn answer(self, sealed: &str, answer: TokenAnswer) -> Result<(), TokenError> {
        let token = Token::open(self.cx.deployment()?, sealed);
        let token = token.map_err(|why| TokenError::Invalid(why.into()))?;
        let label = self.cx.policy().resolve(&token.label);
        let label =
            label.map_err(|_| TokenError::Invalid("the policy no longer has its label".into()))?;
        let work = |cx: Arc<Context>, own: Label| async move {
            let permit = cx.policy().send(&own, WaitingTask { token, label });
            let permit = permit.map_err(|denied| {
                let error = TokenError::Denied(denied.from.to_string());
                cx.note(&format_args!("an answer to a task was refused: {error}"));
                cx.refuse(ChannelKind::Task, denied);
                error
            })?;
            let was_open = cx
                .attempt(apply(cx.deployment()?, &permit, &answer))
                .await?;
            // A lower sender may not know whether the task still waited.
            match permit.access() {
                Access::Exchange(_) if !was_open => Err(TokenError::Closed),
                _ => Ok(()),
            }
        };
        self.cx.at_a_fixed_label(work).await
    }
}

async fn take_oldest(
    deployment: &Deployment,
    activity: &str,
    label: &Label,
) -> Result<Option<TakenTask>, RetryableError> {
    let offer = tokens::offer(deployment, activity, label);
    while let Some(Offered { token, input }) = tokens::oldest(&deployment.database, &offer).await? {
        let sealed = token.seal(deployment).map_err(RetryableError::other)?;
        let mut lease = lock(deployment, &token).await?;
        let is_taken = tokens::take(&mut lease, &token.id).await?;
        if commit(lease, &token, is_taken).await? {
            return Ok(Some(TakenTask {
                token: sealed,
                input,
            }));
        }
    }
    Ok(None)
}

/// Applies an answer to its task, and says whether the task was still open.
async fn apply(
    deployment: &Deployment,
    permit: &SendPermit<WaitingTask>,
    answer: &TokenAnswer,
) -> Result<bool, RetryableError> {
    let token = &permit.to().token;
    let mut lease = lock(deployment, token).await?;
    let was_open = match answer {
        TokenAnswer::Heartbeat => tokens::beat(&mut lease, &token.id).await?,
        TokenAnswer::Outcome(outcome) => tokens::close(&mut lease, &token.id, outcome).await?,
    };
    commit(lease, token, was_open).await
}

async fn lock<'a>(
    deployment: &'a Deployment,
    token: &Token,
) -> Result<ConnectionLease<'a>, RetryableError> {
    let mut lease = deployment.database.transaction().await?;
    run::lock(&mut lease, &token.run).await?;
    Ok(lease)
}

/// Wakes the task's thread if its row has changed, and says whether it has.
async fn commit(
    mut lease: ConnectionLease<'_>,
    token: &Token,
    is_changed: bool,
) -> Result<bool, RetryableError> {
    if is_changed {
        jobs::wake(&mut lease, &token.job).await?;
    }
    lease.commit().await?;
    Ok(is_changed)
}
