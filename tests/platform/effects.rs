//! A rollback follows an action's callees, later steps, consumers and tasks.

use serde_json::{Value, json};

use crate::support::{EVAL, Engine, Home, POLICY, TestDatabase, assert_contains};
use crate::{BOB, on_every_engine};

const MANIFEST: &str = r#"
[sequences.steps]
steps = ["bad", "eval"]
[streams.orders]
consumers = ["consume"]
[workflows.flow]
definition = "flow.json"
"#;
const CONSUME: &str = "exports.main = async ({ Records }) => {
  for (const { kinesis } of Records) await require('trapeze').store.put(kinesis.partitionKey, 1);
}";

/// Has five keys that begin with `name` written, each in another way.
fn spread(name: &str) -> String {
    format!(
        r#"const put = (way) => ({{ code: `await t.store.put('{name}-${{way}}', 1)` }});
        await t.store.put('{name}-own', 1);
        await t.invoke('eval', {{ code: `await t.invoke('eval', ${{JSON.stringify(put('callee'))}})` }});
        await t.publish('orders', 1, {{ key: '{name}-consumer' }});
        await states('StartExecution', {{ stateMachineArn: 'flow', input: JSON.stringify(put('task')) }});
        return put('step');"#
    )
}

fn what_an_action_has_led_to_is_undone_and_the_rest_stands(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let task = json!({ "Type": "Task", "Resource": "eval", "End": true });
    let flow = json!({ "StartAt": "Put", "States": { "Put": task } });
    home.write("app/flow.json", flow.to_string());
    let actions = [("bad", EVAL), ("consume", CONSUME)];
    let dev = home.with_app(POLICY, MANIFEST, &actions).dev(&[]);
    let count = "return (await t.store.keys()).length";
    for (action, name, keys) in [("eval", "good", 4), ("steps", "a", 9), ("steps", "b", 14)] {
        dev.invoke(BOB, action, json!({ "code": spread(name) }));
        dev.until(BOB, count, &json!(keys));
    }
    let roll_back = |flags: &[&str]| {
        let arguments = [&["store", "rollback", "--since", "1h"], flags].concat();
        dev.home.trapeze(&arguments).success()
    };
    let alone = roll_back(&["--action", "bad", "--alone", "--dry-run"]);
    assert_contains(alone, "Writes: 2.");

    let records = dev.rest("GET", "activations?name=steps.first", &Value::Null);
    let newest = records.body[0]["activationId"].as_str().unwrap();
    let undone = roll_back(&["--activation", newest]);
    assert_eq!(
        (undone.matches("\"b-").count(), undone.lines().count()),
        (5, 6)
    );
    assert_contains(roll_back(&["--action", "bad"]), "Writes: 5.");
    let left = json!(["good-callee", "good-consumer", "good-own", "good-task"]);
    assert_eq!(dev.eval(BOB, "return t.store.keys()"), left);
}

on_every_engine!(what_an_action_has_led_to_is_undone_and_the_rest_stands);

fn a_rollback_follows_a_task_out_of_a_branch_or_a_wait_for_a_token(engine: Engine) {
    const ANSWER: &str = "await states('SendTaskSuccess', { taskToken: p.token, output: '{}' })";
    let task =
        json!({ "Type": "Task", "Resource": "bad", "Parameters": { "code": "" }, "End": true });
    let branch = json!({ "StartAt": "Bad", "States": { "Bad": task } });
    let payload = json!({ "code": ANSWER, "token.$": "$$.Task.Token" });
    let firsts = json!({
        "parallel": { "Type": "Parallel", "Branches": [branch] },
        "map": { "Type": "Map", "ItemProcessor": branch },
        "token": {
            "Type": "Task",
            "Resource": "arn:aws:states:::lambda:invoke.waitForTaskToken",
            "Parameters": { "FunctionName": "bad", "Payload": payload },
        },
        "good": { "Type": "Pass" },
    });
    let (database, home) = (TestDatabase::start(engine), Home::new());
    let (mut manifest, mut starts) = (String::new(), String::new());
    for (name, mut first) in firsts.as_object().unwrap().clone() {
        first["Next"] = "Put".into();
        let code = json!({ "code": format!("await t.store.put('{name}', 1)") });
        let put = json!({ "Type": "Task", "Resource": "eval", "Parameters": code, "End": true });
        let flow = json!({ "StartAt": "First", "States": { "First": first, "Put": put } });
        home.write(&format!("app/{name}.json"), flow.to_string());
        manifest += &format!("[workflows.{name}]\ndefinition = '{name}.json'\n");
        starts += &format!(
            "await states('StartExecution', {{ stateMachineArn: '{name}', input: '[1]' }});"
        );
    }
    let home = home.with_variable("TRAPEZE_STORE", database.address());
    let dev = home.with_app(POLICY, &manifest, &[("bad", EVAL)]).dev(&[]);
    dev.eval(BOB, &starts);
    dev.until(BOB, "return (await t.store.keys()).length", &json!(4));
    let rollback = ["store", "rollback", "--since", "1h", "--action", "bad"];
    assert_contains(dev.home.trapeze(&rollback).success(), "Writes: 3.");
    assert_eq!(dev.eval(BOB, "return t.store.keys()"), json!(["good"]));
}

on_every_engine!(a_rollback_follows_a_task_out_of_a_branch_or_a_wait_for_a_token);
