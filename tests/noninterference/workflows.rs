//! The application's state machines. Most run the program `first` of their input, and then `second`,
//! which is given the first one's result or error.

use serde_json::{Value, json};

use crate::application::{ACTION, DECLASSIFIER, RAISED, SEQUENCE};

/// A case whose themes ask for no workflow uses one of these.
pub const GENERAL: [&str; 4] = ["chain", "map", "parallel", "callback"];
const ACTIVITY: &str = "arn:aws:states:us-east-1:000000000000:activity:work";
/// The shortest that the language allows.
const TIMEOUT_SECONDS: u32 = 1;

/// Each with its name.
pub fn machines() -> [(&'static str, Value); 12] {
    let first = || task("first", "$.first");
    let in_time = |state| with(state, json!({ "TimeoutSeconds": TIMEOUT_SECONDS }));
    let limited = |name| given(first(), json!({ "limit": name }));
    let calling =
        |action, parameters| with(given(first(), parameters), json!({ "Resource": action }));
    let steps = json!({ "later.$": "$.items", "arrival": "sequenceTask" });
    let raised = json!({ "arrival": "runsAtTask" });
    let expiring = only("Both", parallel(&[then_second(limited("runTimeout"))]));
    [
        ("chain", then_second(first())),
        ("map", then_second(map())),
        ("parallel", beside_a_raise()),
        ("callback", then_second(callback())),
        ("sequence", then_second(calling(SEQUENCE, steps))),
        ("runsAt", then_second(calling(RAISED, raised))),
        ("activity", activity_between_tasks()),
        ("sentinel", only("Work", activity())),
        ("release", release()),
        ("taskTimeout", then_second(in_time(limited("taskTimeout")))),
        ("tokenTimeout", then_second(in_time(callback()))),
        ("runTimeout", in_time(expiring)),
    ]
}

/// The application of edition 2 has these.
pub fn machines_for_tenants() -> [(&'static str, Value); 5] {
    let branches = [("One", "$.items[0]"), ("Two", "$.items[1]")];
    let branches = branches.map(|(name, program)| only(name, task(name, program)));
    [
        ("chain", then_second(task("first", "$.first"))),
        ("fork", then_second(parallel(&branches))),
        ("callback", then_second(callback())),
        ("activity", activity_between_tasks()),
        ("guarded", only("Done", json!({ "Type": "Pass" }))),
    ]
}

fn map() -> Value {
    json!({
        "Type": "Map",
        "ItemsPath": "$.items",
        "MaxConcurrency": 1,
        "ItemSelector": { "context.$": "$.context", "item.$": "$$.Map.Item.Value" },
        "ItemProcessor": only("Item", task("item", "$.item")),
    })
}

fn beside_a_raise() -> Value {
    // A failure at an observer's label would race with the start of the other branch.
    let mut main = then_second(task("first", "$.first"));
    main["States"]["Second"]["Catch"] =
        json!([{ "ErrorEquals": ["States.ALL"], "Next": "Caught" }]);
    main["States"]["Caught"] = json!({ "Type": "Succeed" });
    let aside = only("Aside", task("aside", "$.items[0]"));
    only("Both", parallel(&[main, aside]))
}

fn callback() -> Value {
    let token = json!({ "token.$": "$$.Task.Token", "isWatched": true });
    let payload = given(task("first", "$.first"), token)["Parameters"].take();
    json!({
        "Type": "Task",
        "Resource": "arn:aws:states:::lambda:invoke.waitForTaskToken",
        "Parameters": { "FunctionName": ACTION, "Payload": payload },
    })
}

fn activity() -> Value {
    json!({ "Type": "Task", "Resource": ACTIVITY, "Parameters": { "context.$": "$.context" } })
}

/// The activity is offered at the label that the first task reaches.
fn activity_between_tasks() -> Value {
    let first = ("First", caught(task("first", "$.first"), "Work"));
    let work = ("Work", caught(activity(), "Second"));
    machine([first, work, ("Second", last(second()))])
}

/// The declassifier is given what the first task made of the secret. The tasks after it are given all
/// that the run still knows.
fn release() -> Value {
    let parameters = json!({
        "context.$": "$.release.context",
        "program.$": "$.items[0]",
        "later.$": "States.Array($.second)",
        "to.$": "$.release.to",
        "fails.$": "$.release.fails",
        "arrival.$": "$.release.arrival",
        "withheld.$": "$.previous",
        "isWatched": false,
    });
    let declassify = json!({
        "Type": "Task",
        "Resource": DECLASSIFIER,
        "Parameters": parameters,
        "ResultPath": "$.released",
        "Next": "Second",
    });
    let after = |part, previous| {
        let parameters = json!({ "context.$": "$.released.context", "previous.$": previous });
        given(task(part, "$.released.program"), parameters)
    };
    let then_third = json!({ "ResultPath": null, "Next": "Third" });
    machine([
        ("First", caught(task("first", "$.first"), "Declassify")),
        ("Declassify", declassify),
        ("Second", with(after("second", "$"), then_third)),
        ("Third", last(after("third", "$$.Execution.Input"))),
    ])
}

fn then_second(first: Value) -> Value {
    machine([
        ("First", caught(first, "Second")),
        ("Second", last(second())),
    ])
}

fn second() -> Value {
    given(
        task("second", "$.second"),
        json!({ "previous.$": "$.previous" }),
    )
}

fn task(part: &str, program: &str) -> Value {
    let parameters =
        json!({ "context.$": "$.context", "program.$": program, "part": part, "isWatched": false });
    json!({ "Type": "Task", "Resource": ACTION, "Parameters": parameters })
}

fn parallel(branches: &[Value]) -> Value {
    json!({ "Type": "Parallel", "Branches": branches })
}

/// The state `next` follows with its result or its error in `previous`.
fn caught(state: Value, next: &str) -> Value {
    let catcher =
        json!({ "ErrorEquals": ["States.ALL"], "ResultPath": "$.previous", "Next": next });
    with(
        state,
        json!({ "ResultPath": "$.previous", "Next": next, "Catch": [catcher] }),
    )
}

fn last(state: Value) -> Value {
    with(state, json!({ "End": true }))
}

fn only(name: &str, state: Value) -> Value {
    machine([(name, last(state))])
}

/// It starts at the first of the states.
fn machine<const N: usize>(states: [(&str, Value); N]) -> Value {
    json!({ "StartAt": states[0].0, "States": Value::from_iter(states) })
}

/// Adds to a task's parameters.
fn given(mut task: Value, parameters: Value) -> Value {
    task["Parameters"] = with(task["Parameters"].take(), parameters);
    task
}

/// Adds fields to an object.
pub fn with(mut object: Value, mut fields: Value) -> Value {
    let all = object.as_object_mut().unwrap();
    all.append(fields.as_object_mut().unwrap());
    object
}
