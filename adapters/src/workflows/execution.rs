//! `StartExecution` and `DescribeExecution`.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use trapeze_policy::Label;

use super::language::{self, data::check_data};
use super::names::{self, NAME_RULE};
use super::run::{RUNNING, Run, key};
use crate::aws::json::JsonError;
use crate::clock::now;
use crate::shim::{Fault, Session};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Start {
    state_machine_arn: String,
    name: Option<String>,
    input: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Describe {
    execution_arn: String,
}

pub(super) async fn start(session: &Arc<Session>, start: Start) -> Result<Value, JsonError> {
    let declared = &session.deployment()?.application.workflows;
    let workflow = names::workflow(&start.state_machine_arn).ok_or_else(|| {
        JsonError::new(
            "InvalidArn",
            "give a workflow's name, or its stateMachine ARN",
        )
    })?;
    let workflow = declared
        .get(workflow)
        .cloned()
        .ok_or_else(|| Fault::undeclared("workflow", workflow, declared))?;
    let name = start.name.map_or_else(language::uuid, Ok);
    let name = name.map_err(|why| session.unavailable(&why))?;
    if !names::is_name(&name) {
        let rule = format!("an execution's name has {NAME_RULE}");
        return Err(JsonError::new("InvalidName", rule));
    }
    let input = start.input.unwrap_or_else(|| "{}".into());
    check_data(&input).map_err(|failure| {
        JsonError::new("InvalidExecutionInput", failure.cause.unwrap_or_default())
    })?;
    let work = |session: Arc<Session>, label: Label| async move {
        let run = Run {
            workflow,
            name,
            label: label.to_string(),
            input,
            started: now(),
        };
        let (deployment, standing) = (session.deployment()?, session.standing(label));
        session.admit(&standing.label, run.size(deployment)).await?;
        let starter = (&standing, session.origin().causes_of_its_work());
        let writer = session.writer().without_history();
        let seen = session
            .attempt(run.begin(deployment, writer, starter))
            .await?;
        // As on AWS, a start can be repeated while its run lasts.
        if seen["status"] != RUNNING || seen["input"] != *run.input {
            let text = format!("there is an execution {:?} already", run.name);
            return Err(JsonError::new("ExecutionAlreadyExists", text));
        }
        Ok(json!({ "executionArn": seen["executionArn"], "startDate": seen["startDate"] }))
    };
    session.at_a_fixed_label(work).await
}

pub(super) async fn describe(session: &Session, which: Describe) -> Result<Value, JsonError> {
    let parts = names::execution(&which.execution_arn);
    let (workflow, name) =
        parts.ok_or_else(|| JsonError::new("InvalidArn", "give the ARN of an execution"))?;
    let key = key(&session.deployment()?.application.name, workflow, name);
    let permit = session.policy().read_store(&session.label()?);
    let found = session.attempt(session.store().get(&permit, key)).await?;
    let record = found.and_then(|found| serde_json::from_slice(&found.bytes).ok());
    record.ok_or_else(|| {
        JsonError::new(
            "ExecutionDoesNotExist",
            format!("there is no execution {name:?}"),
        )
    })
}
