//! What those below a raise see of a run.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::{Dev, Home, POLICY, kill_and_wait};
use crate::*;

const RAISE: &str = "await t.raiseLabel('card:alice');";

fn note_label(key: &str) -> Value {
    with(
        task(&format!("await t.store.put({key:?}, await t.label())")),
        json!({ "ResultPath": null }),
    )
}

#[test]
fn below_a_raise_a_run_is_running_for_ever_however_it_goes_on() {
    let high = task(&format!("{RAISE} return eval(p.input.code)"));
    let high = with(
        high,
        json!({ "TimeoutSeconds": 3, "Catch": [{ "ErrorEquals": ["States.Timeout"], "Next": "After" }] }),
    );
    let dev = dev(
        &json!({ "w": chain(&[("High", high), ("After", note_label("after")), ("Done", json!({ "Type": "Pass", "Result": 1 }))]) }),
    );
    for (code, expected) in [
        ("({})", json!(1)),
        ("for (;;);", json!(1)),
        ("throw new RangeError()", json!(["FAILED", "RangeError"])),
    ] {
        let arn = start(&dev, ALICE, "w", &json!({ "code": code }));
        let at_first = describe(&dev, ALICE, &arn);
        assert_eq!(ending(&dev, CARD, &arn), expected);
        assert_eq!(describe(&dev, ALICE, &arn), at_first);
        assert_eq!(at_first["status"], "RUNNING");
    }
    assert_eq!(
        [dev.get(ALICE, "after"), dev.get(CARD, "after")],
        [json!(null), json!(CARD)]
    );
}

#[test]
fn a_task_whose_container_dies_after_a_raise_fails_at_the_raised_label() {
    let high = task(&format!(
        "{RAISE} await t.store.put('raised', 1); await sleep(50000)"
    ));
    let high = with(
        high,
        json!({ "Catch": [{ "ErrorEquals": ["Lambda.Unknown"], "Next": "After" }] }),
    );
    let dev = dev(&json!({ "w": chain(&[("High", high), ("After", note_label("after"))]) }));
    let arn = start(&dev, ALICE, "w", &json!({}));
    dev.until_stored(CARD, "raised", &json!(1));
    let pid = dev.running.pid();
    let proxies = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
    // Otherwise the next task could be given to a proxy that is about to be killed.
    kill(pid, Signal::SIGSTOP).unwrap();
    for proxy in proxies.split_whitespace() {
        kill_and_wait(Pid::from_raw(proxy.parse().unwrap()));
    }
    kill(pid, Signal::SIGCONT).unwrap();
    assert_eq!(ending(&dev, CARD, &arn)["Error"], "Lambda.Unknown");
    assert_eq!(
        [dev.get(ALICE, "after"), dev.get(CARD, "after")],
        [json!(null), json!(CARD)]
    );
}

#[test]
fn a_fork_goes_on_above_all_of_its_branches() {
    let raise = |name, label| chain(&[(name, task(&format!("await t.raiseLabel('{label}')")))]);
    let fork = json!({ "Type": "Parallel", "Branches": [raise("A", CARD), raise("B", "admin"), chain(&[("Low", note_label("low"))])] });
    let dev = dev(
        &json!({ "w": chain(&[("Fork", fork), ("After", task("return { at: await t.label() }"))]) }),
    );
    let arn = start(&dev, ALICE, "w", &json!({}));
    assert_eq!(ending(&dev, "top", &arn), json!({ "at": "top" }));
    assert_eq!(dev.get(ALICE, "low"), json!(ALICE));
    for label in [ALICE, CARD, "admin"] {
        assert_eq!(describe(&dev, label, &arn)["status"], "RUNNING");
    }
}

#[test]
fn a_raised_failure_stops_no_lower_branch() {
    let high = chain(&[("High", task(&format!("{RAISE} throw new RangeError()")))]);
    let low = chain(&[
        ("Nap", json!({ "Type": "Wait", "Seconds": 3 })),
        ("Low", note_label("low")),
    ]);
    let dev = dev(
        &json!({ "w": chain(&[("Fork", json!({ "Type": "Parallel", "Branches": [high, low] }))]) }),
    );
    assert_eq!(
        ending(&dev, CARD, &start(&dev, ALICE, "w", &json!({}))),
        json!(["FAILED", "RangeError"])
    );
    assert_eq!(dev.get(ALICE, "low"), json!(ALICE));
}

#[test]
fn a_raised_item_keeps_no_later_item_from_running() {
    let code = format!(
        "await append('items', p.input); {RAISE}
         if (p.input === 'throw') throw 1;
         while (p.input === 'hang') await sleep(1000);"
    );
    let for_ever = json!({ "Type": "Wait", "Seconds": 3600 });
    let nested = json!({ "Type": "Parallel", "Branches": [chain(&[("High", task(&code)), ("Stay", for_ever)])] });
    let map =
        json!({ "Type": "Map", "MaxConcurrency": 1, "ItemProcessor": chain(&[("Item", nested)]) });
    let dev = dev(&json!({ "w": chain(&[("Map", map)]) }));
    let items = json!(["hang", "wait", "throw", "last"]);
    start(&dev, ALICE, "w", &items);
    dev.until_stored(ALICE, "items", &items);
    crate::support::assert_lacks(dev.log(), "time limit");
}

/// `lower` is a declassifier from each card to its user.
pub fn with_declassifier(machines: &Value, code: &str) -> Dev {
    let home = with_workflows(Home::new().with_clients(), machines);
    home.add_to_manifest("[actions.lower]\ncode = \"lower.js\"");
    home.write("app/lower.js", code);
    let digest = home
        .trapeze(&["policy", "digest", "app/lower.js"])
        .success();
    let table = "[declassifiers.lower]\nhigh = \"card:{id}\"\nlow = \"user:{id}\"";
    home.write(
        "app/policy.toml",
        format!("{POLICY}{table}\ndigest = {digest:?}"),
    );
    home.dev(&[])
}

#[test]
fn after_a_declassifier_a_run_has_only_its_result_and_what_it_had_before_the_raise() {
    let high = with(
        task(&format!("{RAISE} return {{ number: p.input.n }}")),
        json!({ "ResultPath": "$.card" }),
    );
    let catch = json!([{ "ErrorEquals": ["States.ALL"], "Next": "After" }]);
    let lower =
        json!({ "Type": "Task", "Resource": "lower", "ResultPath": "$.verdict", "Catch": catch });
    let code = "exports.main = ({ card }) => { if (!card.number) throw new Error('secret'); return { ok: card.number > 5 } }";
    let dev = with_declassifier(
        &json!({ "w": chain(&[("High", high), ("Lower", lower), ("After", note_label("after"))]) }),
        code,
    );
    let arn = start(&dev, ALICE, "w", &json!({ "n": 0 }));
    assert_eq!(ending(&dev, CARD, &arn)["Error"], "Error");
    assert_eq!(
        (
            &describe(&dev, ALICE, &arn)["status"],
            dev.get(ALICE, "after")
        ),
        (&json!("RUNNING"), json!(null))
    );

    assert_eq!(
        run(&dev, ALICE, "w", &json!({ "n": 9 })),
        json!({ "n": 9, "verdict": { "ok": true } })
    );
    assert_eq!(dev.get(ALICE, "after"), json!(ALICE));
}

#[test]
fn below_the_label_that_started_it_a_run_does_not_know_its_input() {
    let lower = json!({ "Type": "Task", "Resource": "lower", "ResultPath": "$.verdict" });
    let keep = task("await t.store.put('data', p.input)");
    let peek = with(
        task("await t.store.put('data', p.input)"),
        json!({ "InputPath": "$$.Execution.Input" }),
    );
    let machine = chain(&[("Lower", lower), ("Keep", keep), ("Peek", peek)]);
    let dev = with_declassifier(
        &json!({ "w": machine }),
        "exports.main = () => ({ ok: true })",
    );
    let code = format!(
        "{RAISE} await states('StartExecution', {{ stateMachineArn: 'w', name: 'n', input: '{{\"secret\": 1}}' }})"
    );
    dev.invoke(ALICE, "eval", json!({ "code": code }));
    let arn = json!("arn:aws:states:us-east-1:0:execution:w:n");
    assert_eq!(
        ending(&dev, CARD, &arn),
        json!(["FAILED", "States.Runtime"])
    );
    assert_eq!(dev.get(ALICE, "data"), json!({ "verdict": { "ok": true } }));
    assert_eq!(
        describe(&dev, ALICE, &arn)["__type"],
        "ExecutionDoesNotExist"
    );
}
