//! What an application takes in. The peak is that of the process that does the work.

use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use crate::activations::{ACTION, ANONYMOUS, chain_of_labels};
use crate::support::{Dev, Home, Output, descendants_of};
use crate::trial::{Input, Sample, Trial};

const MANIFEST: &str =
    "[streams.events]\nconsumers = [\"eval\"]\n[workflows.flow]\ndefinition = \"flow.json\"";

pub const INPUTS: [Input; 6] = [
    Input {
        name: "Records of 1 kB in a request",
        usual: 50,
        past: Some((1000, "1 to 500 records")),
        prepare: records,
    },
    Input {
        name: "States in a definition",
        usual: 2000,
        past: Some((48_000, "at most 1 MB")),
        prepare: |size| check(&chain_of_states(size)),
    },
    Input {
        name: "Fields in a definition's `Parameters`",
        usual: 2000,
        past: Some((140_000, "at most 1 MB")),
        prepare: |size| {
            let fields = Value::from_iter((0..size).map(|n| (format!("{n}.$"), "$")));
            check(&only(json!({ "Type": "Pass", "Parameters": fields })))
        },
    },
    Input {
        name: "States in a run",
        usual: 2400,
        past: Some((50_000, "25000 states")),
        prepare: |size| run(ANONYMOUS, &counting_to(size / 2), json!({ "n": 0 })),
    },
    Input {
        name: "Map items",
        usual: 400,
        past: Some((20_000, "at most 10000")),
        prepare: |size| {
            let map = only(json!({ "Type": "Map", "ItemProcessor": chain_of_states(1) }));
            run(ANONYMOUS, &map, Value::from_iter(0..size))
        },
    },
    Input {
        name: "Labels, in a Parallel's join",
        usual: 200,
        past: None,
        prepare: |size| {
            let parallel = only(json!({ "Type": "Parallel", "Branches": [chain_of_states(1)] }));
            run(&chain_of_labels(size), &parallel, json!({}))
        },
    },
];

fn only(mut state: Value) -> Value {
    state["End"] = true.into();
    json!({ "StartAt": "Only", "States": { "Only": state } })
}

fn chain_of_states(count: usize) -> Value {
    let state = |n: usize| match n == count {
        true => json!({ "Type": "Succeed" }),
        false => json!({ "Type": "Pass", "Next": format!("s{}", n + 1) }),
    };
    let states = Value::from_iter((1..=count).map(|n| (format!("s{n}"), state(n))));
    json!({ "StartAt": "s1", "States": states })
}

fn counting_to(end: usize) -> Value {
    let again = json!({ "Variable": "$.n", "NumericLessThan": end, "Next": "Add" });
    json!({ "StartAt": "Add", "States": {
        "Add": { "Type": "Pass", "Parameters": { "n.$": "States.MathAdd($.n, 1)" }, "Next": "Test" },
        "Test": { "Type": "Choice", "Choices": [again], "Default": "End" },
        "End": { "Type": "Succeed" },
    } })
}

fn application(policy: &str, machine: &Value) -> Home {
    let home = Home::new().with_app(policy, MANIFEST, &[("action", ACTION)]);
    home.write("app/flow.json", machine.to_string());
    home
}

fn perform(dev: &Dev, operation: &str, size: usize, input: &Value) -> Value {
    let parameters = json!({ "operation": operation, "size": size, "input": input });
    dev.invoke("public", "action", parameters)
}

fn records(size: usize) -> Trial {
    let dev = application(ANONYMOUS, &chain_of_states(1)).dev(&["--no-worker"]);
    perform(&dev, "records", 1, &Value::Null);
    Box::new(move || {
        let proxy = || descendants_of(dev.running.pid())[0];
        Sample::of(|| perform(&dev, "records", size, &Value::Null), proxy)
    })
}

/// The worker is in `dev`'s own process.
fn run(policy: &str, machine: &Value, input: Value) -> Trial {
    let dev = application(policy, machine).dev(&[]);
    perform(&dev, "fill", 1, &Value::Null);
    Box::new(move || {
        let work = || {
            let arn = perform(&dev, "start", 0, &input)["executionArn"].take();
            let mut endings = std::iter::repeat_with(|| perform(&dev, "finish", 0, &arn));
            endings.find(|it| it.get("isRunning").is_none()).unwrap()
        };
        Sample::of(work, || dev.running.pid())
    })
}

/// `trapeze policy check`.
fn check(machine: &Value) -> Trial {
    let home = application(ANONYMOUS, machine);
    Box::new(move || {
        let mut command = Command::new("/usr/bin/time");
        command.args([
            "--format=%M",
            env!("CARGO_BIN_EXE_trapeze"),
            "policy",
            "check",
        ]);
        let start = Instant::now();
        let output = Output::of(command.arg(home.path("app")), b"");
        Sample {
            time: start.elapsed(),
            peak_kilobytes: output.stderr.lines().last().unwrap().parse().unwrap(),
            error: (output.code != Some(0)).then_some(output.stderr),
        }
    })
}
