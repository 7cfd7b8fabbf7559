//! How an activation takes an activity's task, and answers a task token.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};
use trapeze_policy::Label;

use super::language::data::{Failure, Fallible, check_data};
use super::tokens::{self, Offered, Token};
use super::{names, run};
use crate::audit::Channel;
use crate::aws::json::JsonError;
use crate::invoke::Deployment;
use crate::shim::{Fault, Session};
use crate::worker::jobs::{self, Setback};

const BETWEEN_POLLS: Duration = Duration::from_millis(100);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Poll {
    activity_arn: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Answer {
    task_token: String,
    output: Option<String>,
    error: Option<String>,
    cause: Option<String>,
}

enum Change {
    Take,
    Beat,
    Close(Fallible<Box<RawValue>>),
}

/// It waits for a task for as long as for any backend, and then answers with none.
pub(super) async fn take_task(session: &Arc<Session>, poll: Poll) -> Result<Value, JsonError> {
    let declared = &session.deployment()?.application.activities;
    let name = names::activity(&poll.activity_arn)
        .ok_or_else(|| JsonError::new("InvalidArn", "give an activity's name or its ARN"))?;
    let name = (declared.get(name)).ok_or_else(|| Fault::undeclared("activity", name, declared))?;
    let give_up = Instant::now() + session.patience();
    loop {
        let name = name.clone();
        let work = |session: Arc<Session>, label: Label| async move {
            let taken = take_oldest(session.deployment()?, &name, &label);
            session.attempt(taken).await
        };
        if let Some(task) = session.at_a_fixed_label(work).await? {
            return Ok(task);
        }
        if Instant::now() + BETWEEN_POLLS >= give_up {
            return Ok(json!({}));
        }
        sleep(BETWEEN_POLLS).await;
    }
}

async fn take_oldest(
    deployment: &Deployment,
    activity: &str,
    label: &Label,
) -> Result<Option<Value>, Setback> {
    let offer = tokens::offer(deployment, activity, label);
    while let Some(Offered { token, input }) = tokens::oldest(&deployment.database, &offer).await? {
        let sealed = token.seal(deployment).map_err(Setback::other)?;
        if apply(deployment, &token, &Change::Take).await? {
            return Ok(Some(json!({ "taskToken": sealed, "input": input })));
        }
    }
    Ok(None)
}

pub(super) async fn succeed(session: &Arc<Session>, answer: Answer) -> Result<Value, JsonError> {
    let output = answer
        .output
        .ok_or_else(|| JsonError::invalid("give an output"))?;
    let checked = check_data(&output);
    let output = checked.and_then(|()| RawValue::from_string(output).map_err(Failure::runtime));
    let output =
        output.map_err(|why| JsonError::new("InvalidOutput", why.cause.unwrap_or_default()))?;
    send(session, &answer.task_token, Change::Close(Ok(output))).await
}

pub(super) async fn fail(session: &Arc<Session>, answer: Answer) -> Result<Value, JsonError> {
    let failure = Failure::clipped(answer.error.as_deref(), answer.cause.as_deref());
    send(session, &answer.task_token, Change::Close(Err(failure))).await
}

pub(super) async fn beat(session: &Arc<Session>, answer: Answer) -> Result<Value, JsonError> {
    send(session, &answer.task_token, Change::Beat).await
}

/// A token is a channel at its task's label (G9).
async fn send(session: &Arc<Session>, sealed: &str, change: Change) -> Result<Value, JsonError> {
    let invalid =
        |why: String| JsonError::new("InvalidToken", format!("the token is refused: {why}"));
    let token =
        Token::open(session.deployment()?, sealed).map_err(|why| invalid(why.to_string()))?;
    let task = session.policy().label(&token.label);
    let task = task.map_err(|_| invalid("the policy no longer has its label".into()))?;
    let work = |session: Arc<Session>, own: Label| async move {
        let policy = session.policy();
        if let Err(denied) = policy.send(&own, &task) {
            // The task's label may itself be news to this one.
            let text = format!(
                "{} may not flow to the label of the token's task",
                denied.from
            );
            session.note(&format_args!("an answer to a task was refused: {text}"));
            session.refuse(Channel::Task, denied);
            return Err(JsonError::new("AccessDeniedException", text));
        }
        let was_open = session
            .attempt(apply(session.deployment()?, &token, &change))
            .await?;
        // A lower sender may not know whether the task still waited.
        if !was_open && policy.send(&task, &own).is_ok() {
            let text = "the task has timed out, or has been answered already";
            return Err(JsonError::new("TaskTimedOut", text));
        }
        Ok(json!({}))
    };
    session.at_a_fixed_label(work).await
}

/// Says whether the task was still open to it.
async fn apply(deployment: &Deployment, token: &Token, change: &Change) -> Result<bool, Setback> {
    let mut lease = deployment.database.transaction().await?;
    run::lock(&mut lease, &token.run).await?;
    let is_changed = match change {
        Change::Take => tokens::take(&mut lease, &token.id).await?,
        Change::Beat => tokens::beat(&mut lease, &token.id).await?,
        Change::Close(outcome) => tokens::close(&mut lease, &token.id, outcome).await?,
    };
    if is_changed {
        jobs::wake(&mut lease, &token.job).await?;
    }
    lease.commit().await?;
    Ok(is_changed)
}
