//! Each type of state, at one label.

use serde_json::{Value, json};

use crate::support::{Engine, Home, TestDatabase, assert_contains, eventually};
use crate::*;

on_every_engine!(data_flows_through_every_type_of_state);

fn data_flows_through_every_type_of_state(engine: Engine) {
    let square = chain(&[(
        "Square",
        with(
            task("return { n: p.input.n ** 2 + p.input.at }"),
            json!({ "OutputPath": "$.n" }),
        ),
    )]);
    let machine = chain(&[
        (
            "Begin",
            json!({ "Type": "Pass", "Result": [1, 2, 3, 4, 5], "ResultPath": "$.numbers" }),
        ),
        (
            "Squares",
            json!({
                "Type": "Map", "ItemsPath": "$.numbers", "MaxConcurrency": 2, "ItemProcessor": square, "ResultPath": "$.squares",
                "ItemSelector": { "n.$": "$$.Map.Item.Value", "at.$": "$$.Map.Item.Index" },
            }),
        ),
        (
            "Both",
            json!({ "Type": "Parallel", "ResultPath": "$.both", "Branches": [
            chain(&[("Nap", json!({ "Type": "Wait", "Seconds": 1, "OutputPath": "$.name" }))]),
            chain(&[("Call", json!({
                "Type": "Task", "Resource": "arn:aws:states:::lambda:invoke", "ResultSelector": { "at.$": "$.Payload.at" },
                "Parameters": { "FunctionName": "eval", "Payload": { "code": "return { at: await t.label() }" } },
            }))]),
        ] }),
        ),
        (
            "Which",
            json!({ "Type": "Choice", "Default": "No", "Choices": [{ "Variable": "$.squares[4]", "NumericEquals": 29, "Next": "Say" }] }),
        ),
        (
            "Say",
            json!({ "Type": "Pass", "Next": "Yes", "Parameters": {
            "text.$": "States.Format('{} in {}', $.both[0], $$.StateMachine.Name)", "squares.$": "$.squares", "at.$": "$.both[1].at",
        } }),
        ),
        ("Yes", json!({ "Type": "Succeed" })),
        ("No", json!({ "Type": "Fail" })),
    ]);
    let database = TestDatabase::start(engine);
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let dev = with_workflows(home, &json!({ "all": machine })).dev(&[]);
    let expected = json!({ "text": "Zoë in all", "squares": [1, 5, 11, 19, 29], "at": ALICE });
    assert_eq!(run(&dev, ALICE, "all", &json!({ "name": "Zoë" })), expected);
    let left = "SELECT (SELECT COUNT(*) FROM jobs) + (SELECT COUNT(*) FROM workflow_runs) \
                + (SELECT COUNT(*) FROM workflow_branches)";
    assert_eq!(database.query(left), Some(0));
}

#[test]
fn an_error_is_retried_and_then_caught_by_its_name() {
    let code = "await append('tries', p.input.name); throw Object.assign(new Error('no'), { name: p.input.name })";
    let handlers = json!({
        "Retry": [{ "ErrorEquals": ["Busy"], "MaxAttempts": 2, "BackoffRate": 1 }],
        "Catch": [{ "ErrorEquals": ["Busy", "SoldOut"], "ResultPath": "$.caught", "Next": "Caught" }],
    });
    let caught = json!({ "Type": "Pass", "Parameters": { "name.$": "$.name", "error.$": "$.caught.Error" } });
    let dev =
        dev(&json!({ "w": chain(&[("Try", with(task(code), handlers)), ("Caught", caught)]) }));
    for name in ["Busy", "SoldOut"] {
        assert_eq!(
            run(&dev, ALICE, "w", &json!({ "name": name })),
            json!({ "name": name, "error": name })
        );
    }
    assert_eq!(
        run(&dev, ALICE, "w", &json!({ "name": "Other" })),
        json!(["FAILED", "Other"])
    );
    assert_eq!(
        dev.get(ALICE, "tries"),
        json!(["Busy", "Busy", "Busy", "SoldOut", "Other"])
    );
    assert_contains(dev.log(), "of w has failed: Other: ");
}

#[test]
fn each_way_to_fail_has_its_error() {
    let one = |state| chain(&[("Only", state)]);
    let endless = json!({ "Type": "Choice", "Default": "Loop", "Choices": [{ "Variable": "$.a", "IsPresent": true, "Next": "Out" }] });
    let unmatched = json!({ "Type": "Choice", "Choices": [{ "Variable": "$.a", "IsPresent": true, "Next": "Out" }] });
    let out = json!({ "Type": "Succeed" });
    let failed = |error| json!(["FAILED", error]);
    let cases = [
        (one(task("return { error: 'SoldOut' }")), failed("SoldOut")),
        (
            one(task("return { error: 'it is sold out' }")),
            failed("States.TaskFailed"),
        ),
        (
            one(task("return { error: 'States.Timeout' }")),
            failed("States.TaskFailed"),
        ),
        (one(task("process.exit(1)")), failed("States.TaskFailed")),
        (
            one(with(task("for (;;);"), json!({ "TimeoutSeconds": 1 }))),
            failed("States.Timeout"),
        ),
        (
            one(task("return { a: 'x'.repeat(300000) }")),
            failed("States.DataLimitExceeded"),
        ),
        (
            one(json!({ "Type": "Pass", "InputPath": "$.absent" })),
            failed("States.Runtime"),
        ),
        (
            one(json!({ "Type": "Fail", "ErrorPath": "$$.State.Name" })),
            failed("Only"),
        ),
        (
            one(json!({ "Type": "Map", "ItemProcessor": chain(&[("Out", out.clone())]) })),
            failed("States.Runtime"),
        ),
        (
            chain(&[("Pick", unmatched), ("Out", out.clone())]),
            failed("States.NoChoiceMatched"),
        ),
        (
            chain(&[("Loop", endless), ("Out", out)]),
            failed("States.Runtime"),
        ),
        (
            with(
                one(json!({ "Type": "Wait", "Seconds": 3600 })),
                json!({ "TimeoutSeconds": 1 }),
            ),
            json!(["TIMED_OUT", null]),
        ),
        (
            with(
                one(task("await sleep(50000)")),
                json!({ "TimeoutSeconds": 2 }),
            ),
            json!(["TIMED_OUT", null]),
        ),
    ];
    let machines: Value = cases
        .iter()
        .enumerate()
        .map(|(at, (it, _))| (format!("w{at}"), it.clone()))
        .collect();
    let dev = dev(&machines);
    let arns: Vec<Value> = (0..cases.len())
        .map(|at| start(&dev, ALICE, &format!("w{at}"), &json!({})))
        .collect();
    for (arn, (machine, expected)) in arns.iter().zip(cases) {
        assert_eq!(ending(&dev, ALICE, arn), expected, "{machine}");
    }
}

#[test]
fn a_failing_branch_stops_the_others_and_can_be_caught() {
    let waiting = |name| chain(&[(name, json!({ "Type": "Wait", "Seconds": 3600 }))]);
    let inner = json!({ "Type": "Parallel", "Branches": [waiting("Deep")] });
    let fail = chain(&[
        ("Nap", json!({ "Type": "Wait", "Seconds": 1 })),
        (
            "No",
            json!({ "Type": "Fail", "Error": "Bad", "Cause": "why" }),
        ),
    ]);
    let fork = json!({
        "Type": "Parallel", "Branches": [waiting("Long"), chain(&[("Inner", inner)]), fail],
        "Catch": [{ "ErrorEquals": ["States.ALL"], "Next": "Caught" }],
    });
    let item = chain(&[(
        "Item",
        task("await append('items', p.input); if (p.input === 2) throw new RangeError('two')"),
    )]);
    let dev = dev(&json!({
        "fork": chain(&[("Fork", fork), ("Caught", json!({ "Type": "Pass" }))]),
        "map": chain(&[("Map", json!({ "Type": "Map", "MaxConcurrency": 1, "ItemProcessor": item }))]),
    }));
    assert_eq!(
        run(&dev, ALICE, "fork", &json!({})),
        json!({ "Error": "Bad", "Cause": "why" })
    );
    assert_eq!(
        run(&dev, ALICE, "map", &json!([1, 2, 3])),
        json!(["FAILED", "RangeError"])
    );
    assert_eq!(dev.get(ALICE, "items"), json!([1, 2]));
    assert_eq!(run(&dev, ALICE, "map", &json!([])), json!([]));
}

#[test]
fn a_long_map_keeps_its_order() {
    let item = chain(&[("Item", json!({ "Type": "Pass" }))]);
    let dev =
        dev(&json!({ "w": chain(&[("Map", json!({ "Type": "Map", "ItemProcessor": item }))]) }));
    let items: Value = (0..200).collect();
    assert_eq!(run(&dev, ALICE, "w", &items), items);
}

#[test]
fn a_run_keeps_the_definition_that_it_began_with() {
    let machine = |word| {
        let hold = task(
            "await t.store.put('began', 1); while (!(await t.store.get('go'))) await sleep(50)",
        );
        chain(&[
            ("Hold", hold),
            ("Say", json!({ "Type": "Pass", "Result": word })),
        ])
    };
    let pinned = chain(&[
        ("First", json!({ "Type": "Wait", "Seconds": 1 })),
        (
            "Rest",
            json!({ "Type": "Parallel", "Branches": [machine("old")] }),
        ),
    ]);
    let dev = dev(&json!({ "w": pinned }));
    let arn = start(&dev, ALICE, "w", &json!({}));
    dev.until_stored(ALICE, "began", &json!(1));
    dev.home.write("app/w.json", machine("new").to_string());
    eventually("it is reloaded", || dev.log().contains("is reloaded"));
    dev.eval(ALICE, "await t.store.put('go', 1)");
    assert_eq!(ending(&dev, ALICE, &arn), json!(["old"]));
    assert_eq!(run(&dev, ALICE, "w", &json!({})), json!("new"));
}
