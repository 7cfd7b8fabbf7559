//! `trapeze dev` with 16 proxies: four for queued calls, and twelve for nested ones.

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::{Dev, EVAL, Home, POLICY, Response, eventually};

const ALICE: &str = "user:alice";
const BOB: &str = "user:bob";
/// Longer than any test.
const HOLD: &str = "await sleep(600000)";
const MANIFEST: &str = "timeout = '10m'";

/// The flood goes to `busy`, which runs `code`.
fn dev_with(code: &str) -> Dev {
    let policy = format!("{POLICY}[actions.busy]\nraise_wait = '9m'");
    let home = Home::new().with_app(&policy, MANIFEST, &[("busy", code)]);
    home.dev(&["--proxies", "16"])
}

fn post(dev: &Dev, login: &str, path: &str, code: &str) -> Response {
    let parameters = json!({ "code": code, "__ow_headers": { "authorization": login } });
    dev.rest("POST", &format!("actions/{path}"), &parameters)
}

fn start(dev: &Dev, login: &str, code: &str) -> u16 {
    post(dev, login, "busy", code).status
}

/// Returns once it runs.
fn start_alices(dev: &Dev, key: &str, code: &str) {
    let code = format!("await t.store.put('{key}', 1); {code}");
    assert_eq!(start(dev, &dev.bearer(ALICE), &code), 202);
    dev.until_stored("admin", key, &json!(1));
}

fn annotation(record: &Value, key: &str) -> Option<u64> {
    let mut all = record["annotations"].as_array().unwrap().iter();
    all.find(|it| it["key"] == key)?["value"].as_u64()
}

#[track_caller]
fn assert_bob_is_served_before_any_has_ended(dev: &Dev) {
    let nested = "return t.invoke('eval', { code: 'return { at: await t.label() }' })";
    assert_eq!(dev.eval(BOB, nested), json!({ "at": BOB }));
    let ended = dev.rest("GET", "activations?name=busy&count=true", &json!({}));
    assert_eq!(ended.body, json!({ "activations": 0 }));
}

#[test]
fn a_flood_of_calls_is_charged_to_its_user_whatever_labels_it_takes() {
    let dev = dev_with(EVAL);
    let flood = format!(
        "await Promise.all(Array.from({{ length: 500 }}, (_, n) =>
           t.invoke('busy', {{ code: '{HOLD}' }}, {{ label: `user:${{n}}` }})))"
    );
    dev.eval("public", &flood);
    assert_bob_is_served_before_any_has_ended(&dev);
}

#[test]
fn a_user_who_raises_and_fills_her_queue_leaves_proxies_and_room() {
    let dev = dev_with(EVAL);
    let alice = dev.bearer(ALICE);
    let large = format!(
        "await t.raiseLabel('card:alice') //{}",
        "x".repeat(1_000_000)
    );
    let refused = (0..300)
        .map(|_| start(&dev, &alice, &large))
        .find(|it| *it != 202);
    assert_eq!(refused, Some(429));
    assert_eq!(
        start(
            &dev,
            &dev.bearer("user:eve"),
            &large.replace("alice", "eve")
        ),
        202
    );
    assert_eq!(start(&dev, &alice, &large), 429);
}

#[test]
fn a_user_who_raises_holds_only_her_share_of_the_proxies() {
    let dev = dev_with(EVAL);
    for _ in 0..8 {
        start(&dev, &dev.bearer(ALICE), "await t.raiseLabel('card:alice')");
    }
    assert_bob_is_served_before_any_has_ended(&dev);
}

#[test]
fn starts_that_hang_under_a_login_and_refused_ones_leave_room_for_another() {
    let dev = dev_with("Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)");
    for _ in 0..2 {
        assert_eq!(start(&dev, &dev.bearer(ALICE), ""), 202);
    }
    for n in 0..8 {
        let forged = format!("{}{n}", dev.bearer(BOB));
        assert_eq!(start(&dev, &forged, ""), 202);
        assert_eq!(start(&dev, "Basic Ym9iOmd1ZXNz", ""), 202);
    }
    assert_bob_is_served_before_any_has_ended(&dev);
}

#[test]
fn a_deep_chain_of_calls_leaves_room_for_anothers() {
    let dev = dev_with(EVAL);
    let deeper = format!(
        "const depth = p.depth ?? 0;
         await t.invoke('busy', {{ code: p.code, depth: depth + 1 }}).catch(() => t.store.put('depth', depth));
         {HOLD}"
    );
    start(&dev, &dev.bearer(ALICE), &deeper);
    dev.until_stored(ALICE, "depth", &json!(8));
    assert_bob_is_served_before_any_has_ended(&dev);
}

#[test]
fn a_busy_user_does_not_take_the_last_warm_proxy() {
    let dev = dev_with(EVAL);
    let is_cold = || {
        let record = post(&dev, &dev.bearer(BOB), "busy?blocking=true", "").body;
        annotation(&record, "initTime").is_some()
    };
    start_alices(&dev, "first", HOLD);
    assert!(is_cold());
    start_alices(&dev, "second", HOLD);
    assert!(!is_cold());
}

#[test]
fn a_user_who_is_computing_waits_with_her_next_call() {
    let mut one_core = CpuSet::new();
    one_core.set(sched_getcpu().unwrap()).unwrap();
    sched_setaffinity(Pid::from_raw(0), &one_core).unwrap();
    let dev = dev_with(EVAL);
    start_alices(&dev, "spinning", "for (;;);");
    eventually("a warm call is put off", || {
        let record = post(&dev, &dev.bearer(ALICE), "eval?blocking=true", "").body;
        annotation(&record, "initTime").is_none() && annotation(&record, "waitTime") > Some(500)
    });
    assert_bob_is_served_before_any_has_ended(&dev);
}
