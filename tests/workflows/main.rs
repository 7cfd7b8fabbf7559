//! Workflows, from the Step Functions API to the actions that their tasks run.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod api;
mod crashes;
mod labels;
mod purchase;
mod states;
mod tokens;

use serde_json::{Value, json};
use support::{Dev, Home, POLICY};

const ALICE: &str = "user:alice";
const BOB: &str = "user:bob";
const CARD: &str = "card:alice";

/// An application whose workflows are the fields of `machines`.
fn with_workflows(home: Home, machines: &Value) -> Home {
    let mut manifest = String::new();
    for (name, machine) in machines.as_object().unwrap() {
        home.write(&format!("app/{name}.json"), machine.to_string());
        manifest += &format!("[workflows.{name}]\ndefinition = \"{name}.json\"\n");
    }
    home.with_app(POLICY, &manifest, &[])
}

fn dev(machines: &Value) -> Dev {
    with_workflows(Home::new(), machines).dev(&[])
}

/// A machine or a branch that goes through `states` in order, unless they say otherwise.
fn chain(states: &[(&str, Value)]) -> Value {
    let mut all = json!({});
    for (index, (name, state)) in states.iter().enumerate() {
        let mut state = state.clone();
        let has_no_next = ["Choice", "Succeed", "Fail"]
            .iter()
            .any(|it| state["Type"] == *it);
        match states.get(index + 1) {
            _ if has_no_next || state.get("Next").or(state.get("End")).is_some() => {}
            Some((next, _)) => state["Next"] = json!(next),
            None => state["End"] = json!(true),
        }
        all[name] = state;
    }
    json!({ "StartAt": states[0].0, "States": all })
}

/// A task that runs the function body `code`, with the state's input in `p.input`.
fn task(code: &str) -> Value {
    json!({ "Type": "Task", "Resource": "eval", "Parameters": { "code": code, "input.$": "$" } })
}

fn with(mut state: Value, fields: Value) -> Value {
    (state.as_object_mut().unwrap()).extend(fields.as_object().unwrap().clone());
    state
}

fn states(dev: &Dev, label: &str, operation: &str, input: &Value) -> Value {
    dev.eval(label, &format!("return states({operation:?}, {input})"))
}

/// Gives the execution's ARN.
fn start(dev: &Dev, label: &str, workflow: &str, input: &Value) -> Value {
    let input = json!({ "stateMachineArn": workflow, "input": input.to_string() });
    states(dev, label, "StartExecution", &input)["executionArn"].take()
}

fn describe(dev: &Dev, label: &str, arn: &Value) -> Value {
    states(
        dev,
        label,
        "DescribeExecution",
        &json!({ "executionArn": arn }),
    )
}

/// Waits for the end. It gives the output, or else the status and the error.
#[track_caller]
fn ending(dev: &Dev, label: &str, arn: &Value) -> Value {
    let status = format!("(await states('DescribeExecution', {{ executionArn: {arn} }})).status");
    dev.until(
        label,
        &format!("return {status} === 'RUNNING'"),
        &json!(false),
    );
    let record = describe(dev, label, arn);
    match record["output"].as_str() {
        Some(output) => serde_json::from_str(output).unwrap(),
        None => json!([record["status"], record["error"]]),
    }
}

#[track_caller]
fn run(dev: &Dev, label: &str, workflow: &str, input: &Value) -> Value {
    ending(dev, label, &start(dev, label, workflow, input))
}
