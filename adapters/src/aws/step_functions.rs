//! The Step Functions API: starting and describing runs, taking activities' tasks, and answering tokens.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use trapeze_monitor_api::Context;
use trapeze_monitor_api::workflows::{StartError, TokenAnswer, TokenError};
use trapeze_states::arn::{self, NAME_RULE};
use trapeze_states::data::{StateError, check_data};

use super::json::{JsonError, Request};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Start {
    state_machine_arn: String,
    name: Option<String>,
    input: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Describe {
    execution_arn: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Poll {
    activity_arn: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    task_token: String,
    output: Option<String>,
    error: Option<String>,
    cause: Option<String>,
}

pub(super) async fn answer(cx: &Arc<Context>, request: Request) -> Result<Value, JsonError> {
    match &*request.operation {
        "StartExecution" => start(cx, request.parse()?).await,
        "DescribeExecution" => describe(cx, request.parse()?).await,
        "GetActivityTask" => {
            let poll = request.parse()?;
            drop(request);
            take_task(cx, poll).await
        }
        "SendTaskSuccess" => {
            let Answer {
                task_token, output, ..
            } = request.parse()?;
            send(
                cx,
                &task_token,
                TokenAnswer::Outcome(Ok(read_output(output)?)),
            )
            .await
        }
        "SendTaskFailure" => {
            let Answer {
                task_token,
                error,
                cause,
                ..
            } = request.parse()?;
            let failure = StateError::clipped(error.as_deref(), cause.as_deref());
            send(cx, &task_token, TokenAnswer::Outcome(Err(failure))).await
        }
        "SendTaskHeartbeat" => {
            send(
                cx,
                &request.parse::<Answer>()?.task_token,
                TokenAnswer::Heartbeat,
            )
            .await
        }
        _ => Err(request.unsupported()),
    }
}

async fn start(cx: &Arc<Context>, start: Start) -> Result<Value, JsonError> {
    let workflows = cx.workflows()?;
    let no_arn = || {
        JsonError::new(
            "InvalidArn",
            "give a workflow's name, or its stateMachine ARN",
        )
    };
    let workflow = workflows.named(arn::workflow(&start.state_machine_arn).ok_or_else(no_arn)?)?;
    let name = start.name.map_or_else(trapeze_states::uuid, Ok);
    let name = name.map_err(|why| cx.unavailable(&why))?;
    if !arn::is_name(&name) {
        let rule = format!("an execution's name has {NAME_RULE}");
        return Err(JsonError::new("InvalidName", rule));
    }
    let input = start.input.unwrap_or_else(|| "{}".into());
    check_data(&input)
        .map_err(|why| JsonError::new("InvalidExecutionInput", why.cause.unwrap_or_default()))?;
    let run = workflow
        .start(name, input)
        .await
        .map_err(|error| match error {
            StartError::Fault(fault) => fault.into(),
            StartError::NameTaken(_) => JsonError::new("ExecutionAlreadyExists", error.to_string()),
        })?;
    Ok(json!({ "executionArn": run["executionArn"], "startDate": run["startDate"] }))
}

async fn describe(cx: &Arc<Context>, which: Describe) -> Result<Value, JsonError> {
    let no_arn = || JsonError::new("InvalidArn", "give the ARN of an execution");
    let (workflow, name) = arn::execution(&which.execution_arn).ok_or_else(no_arn)?;
    let record = cx.workflows()?.describe(workflow, name).await?;
    record.ok_or_else(|| {
        JsonError::new(
            "ExecutionDoesNotExist",
            format!("there is no execution {name:?}"),
        )
    })
}

async fn take_task(cx: &Arc<Context>, poll: Poll) -> Result<Value, JsonError> {
    let workflows = cx.workflows()?;
    let no_arn = || JsonError::new("InvalidArn", "give an activity's name or its ARN");
    let activity = arn::activity(&poll.activity_arn).ok_or_else(no_arn)?;
    Ok(match workflows.take_task(activity).await? {
        Some(task) => json!({ "taskToken": task.token, "input": task.input }),
        None => json!({}),
    })
}

fn read_output(output: Option<String>) -> Result<Box<RawValue>, JsonError> {
    let output = output.ok_or_else(|| JsonError::invalid("give an output"))?;
    let checked = check_data(&output);
    let output = checked.and_then(|()| RawValue::from_string(output).map_err(StateError::runtime));
    output.map_err(|why| JsonError::new("InvalidOutput", why.cause.unwrap_or_default()))
}

async fn send(cx: &Arc<Context>, token: &str, answer: TokenAnswer) -> Result<Value, JsonError> {
    let Err(error) = cx.workflows()?.answer(token, answer).await else {
        return Ok(json!({}));
    };
    let code = match error {
        TokenError::Fault(fault) => return Err(fault.into()),
        TokenError::Invalid(_) => "InvalidToken",
        TokenError::Denied(_) => "AccessDeniedException",
        TokenError::Closed => "TaskTimedOut",
    };
    Err(JsonError::new(code, error.to_string()))
}
