use serde_json::{Value, json};

use crate::support::{Dev, Engine, Home, TestDatabase, assert_lacks};
use crate::*;

/// A task that runs `code` with its token in `p.token`, and waits for that.
pub fn callback(code: &str) -> Value {
    let payload = json!({ "code": code, "token.$": "$$.Task.Token", "input.$": "$" });
    json!({
        "Type": "Task", "Resource": "arn:aws:states:::lambda:invoke.waitForTaskToken",
        "Parameters": { "FunctionName": "eval", "Payload": payload },
    })
}

fn keeping_its_token() -> Value {
    callback("await t.store.put('token', p.token)")
}

fn kept_token(dev: &Dev) -> Value {
    dev.until(
        ALICE,
        "return (await t.store.keys()).includes('token')",
        &json!(true),
    );
    dev.get(ALICE, "token")
}

fn answer(dev: &Dev, label: &str, token: &Value, output: &str) -> Value {
    states(
        dev,
        label,
        "SendTaskSuccess",
        &json!({ "taskToken": token, "output": output }),
    )
}

on_every_engine!(a_token_takes_answers_only_from_at_or_below_its_label);

fn a_token_takes_answers_only_from_at_or_below_its_label(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let dev = with_workflows(
        home,
        &json!({ "w": chain(&[("Ask", keeping_its_token())]) }),
    )
    .dev(&[]);
    let arn = start(&dev, ALICE, "w", &json!({}));
    let token = kept_token(&dev);
    for label in [CARD, BOB, "admin"] {
        let refusal = answer(&dev, label, &token, "\"secret\"");
        assert_eq!(refusal["__type"], "AccessDeniedException");
        assert_lacks(refusal.to_string(), ALICE);
    }
    assert_eq!(answer(&dev, "public", &token, "1"), json!({}));
    assert_eq!(ending(&dev, ALICE, &arn), json!(1));
    // Only those who may know are told that it is over.
    assert_eq!(answer(&dev, ALICE, &token, "2")["__type"], "TaskTimedOut");
    assert_eq!(answer(&dev, "public", &token, "2"), json!({}));
    assert_eq!(
        database.query("SELECT COUNT(*) FROM workflow_tokens"),
        Some(0)
    );
}

#[test]
fn a_task_times_out_without_an_answer_or_a_heartbeat() {
    let beating = "for (let n = 0; n < 25; n++) await states('SendTaskHeartbeat', { taskToken: p.token }), await sleep(200);
                   await states('SendTaskSuccess', { taskToken: p.token, output: '7' })";
    let in_the_background = format!(
        "await t.invoke('eval', {{ token: p.token, code: {beating:?} }}, {{ blocking: false }})"
    );
    let one = |state, limits| chain(&[("Ask", with(state, limits))]);
    let dev = dev(&json!({
        "silent": one(keeping_its_token(), json!({ "TimeoutSeconds": 1 })),
        "slow": one(callback("await sleep(3000); await states('SendTaskSuccess', { taskToken: p.token, output: '1' })"), json!({ "TimeoutSeconds": 1 })),
        "still": one(callback(""), json!({ "HeartbeatSeconds": 1 })),
        "beating": one(callback(&in_the_background), json!({ "HeartbeatSeconds": 4 })),
        "broken": one(callback("throw new TypeError('no')"), json!({})),
    }));
    for (workflow, expected) in [
        ("silent", json!(["FAILED", "States.Timeout"])),
        ("slow", json!(["FAILED", "States.Timeout"])),
        ("still", json!(["FAILED", "States.HeartbeatTimeout"])),
        ("beating", json!(7)),
        ("broken", json!(["FAILED", "TypeError"])),
    ] {
        assert_eq!(
            run(&dev, ALICE, workflow, &json!({})),
            expected,
            "{workflow}"
        );
    }
    assert_eq!(
        answer(&dev, ALICE, &kept_token(&dev), "1")["__type"],
        "TaskTimedOut"
    );
}

#[test]
fn an_activitys_task_goes_to_one_poller_at_its_own_label() {
    let activity =
        json!({ "Type": "Task", "Resource": "arn:aws:states:us-east-1:0:activity:photo" });
    let home = with_workflows(Home::new(), &json!({ "w": chain(&[("Photo", activity)]) }));
    home.add_to_manifest("[actions.brief]\ncode = \"eval.js\"\ntimeout = \"3s\"");
    let dev = home.dev(&[]);
    for (label, input) in [(ALICE, 1), (BOB, 2)] {
        start(&dev, label, "w", &json!(input));
    }
    let poll = "return states('GetActivityTask', { activityArn: 'photo' })";
    assert_eq!(dev.eval(BOB, poll)["input"], "2");
    std::thread::scope(|scope| {
        for label in [BOB, "admin", "public"] {
            let dev = &dev;
            scope.spawn(move || {
                assert_eq!(
                    dev.invoke(label, "brief", json!({ "code": poll })),
                    json!({})
                )
            });
        }
    });
    assert_eq!(dev.eval(ALICE, poll)["input"], "1");
}
