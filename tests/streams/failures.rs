use serde_json::json;

use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains, eventually};
use crate::{ALICE, BOB, SEEN, dead_letters, on_every_engine, put, with_stream};

const QUICK: &str = "attempts = 3\nretry_wait = \"10ms\"";

on_every_engine!(a_failing_record_alone_becomes_a_dead_letter_and_can_be_retried);

fn a_failing_record_alone_becomes_a_dead_letter_and_can_be_retried(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new()
        .with_clients()
        .with_variable("TRAPEZE_STORE", database.address());
    let dev = with_stream(home, QUICK).dev(&[]);
    put(&dev, ALICE, "key", &json!([1, 2, 3, 4, 5, "poison", 6, 7]));
    dev.until(ALICE, SEEN, &json!([1, 2, 3, 4, 5, 6, 7]));
    assert_eq!(dev.get(ALICE, "batches"), json!([8, 4, 2, 1, 1, 1, 1, 2]));
    let [letter] = &dead_letters(&dev)[..] else {
        panic!("not one dead letter");
    };
    assert_eq!(
        [&letter["label"], &letter["reason"]],
        [ALICE, "it is poisoned"]
    );
    assert_eq!(letter["record"]["data"], "InBvaXNvbiI=");
    assert_contains(dev.log(), "consumer has failed on a record of events");

    dev.eval(ALICE, "await t.store.put('healed', true)");
    let retry = [
        "stream",
        "retry",
        "app",
        "events",
        &letter["number"].to_string(),
    ];
    dev.home.trapeze(&retry).success();
    dev.until(ALICE, SEEN, &json!([1, 2, 3, 4, 5, 6, 7, "poison"]));
    assert_contains(dev.home.trapeze(&retry).failure(), "has no dead letters");
}

#[test]
fn one_labels_failing_record_holds_up_only_its_own() {
    let dev = with_stream(Home::new(), "retry_wait = \"1h\"").dev(&[]);
    dev.eval(ALICE, "await t.publish('events', 'poison')");
    dev.until_stored(ALICE, "batches", &json!([1]));
    for label in [ALICE, BOB, "card:alice"] {
        dev.eval(label, "await t.publish('events', 'next')");
    }
    for label in [BOB, "card:alice"] {
        dev.until(label, SEEN, &json!(["next"]));
    }
    assert_eq!(dev.eval(ALICE, SEEN), json!(null));
}

#[test]
fn slow_records_of_one_label_leave_room_for_the_others() {
    let slow = "const t = require('trapeze');
                exports.main = async () => { await t.store.put('got', 1);
                  while (await t.label() === 'user:alice') await new Promise((go) => setTimeout(go, 1000)) }";
    let home = Home::new().with_app(
        POLICY,
        "[streams.events]\nconsumers = \"slow\"",
        &[("slow", slow)],
    );
    let dev = home.dev(&["--concurrency", "4", "--proxies", "32"]);
    dev.eval(
        ALICE,
        "for (let key = 0; key < 64; key++) await t.publish('events', 1, { key })",
    );
    dev.until_stored(ALICE, "got", &json!(1));
    dev.eval(BOB, "await t.publish('events', 1)");
    dev.running.wait_for("[user:bob] ok\n");
    dev.until_stored(BOB, "got", &json!(1));
    crate::support::assert_lacks(dev.log(), "time limit");
}

#[test]
fn records_before_one_that_is_listed_as_failed_are_not_delivered_again() {
    let dev = with_stream(Home::new().with_clients(), QUICK).dev(&[]);
    put(&dev, ALICE, "key", &json!([1, 2, "listed", 3]));
    dev.until(ALICE, SEEN, &json!([1, 2, 3]));
    assert_eq!(dev.get(ALICE, "batches"), json!([4, 1, 1, 1]));
    assert_eq!(dead_letters(&dev).len(), 1);
    dev.home
        .trapeze(&["stream", "drop", "app", "events", "--all"])
        .success();
    assert_eq!(dead_letters(&dev).len(), 0);
}

#[test]
fn a_failure_after_a_raise_causes_no_retry() {
    let dev = with_stream(Home::new(), QUICK).dev(&[]);
    dev.eval(ALICE, "await t.publish('events', 'raise')");
    dev.until_stored("admin", "raised", &json!([1]));
    dev.eval(ALICE, "await t.publish('events', 'next')");
    dev.until(ALICE, SEEN, &json!(["next"]));
    assert_eq!(dev.get(ALICE, "batches"), json!([1, 1]));
    assert_eq!(dead_letters(&dev).len(), 0);
}

#[test]
fn a_dead_letter_shows_no_more_than_the_log_would() {
    let home = with_stream(Home::new(), "attempts = 1");
    home.write(
        "app/policy.toml",
        format!("{POLICY}[logs]\nlabel = \"public\""),
    );
    let dev = home.dev(&[]);
    dev.eval(ALICE, "await t.publish('events', 'poison')");
    eventually("it is a dead letter", || dead_letters(&dev).len() == 1);
    let letter = dead_letters(&dev).remove(0);
    assert_eq!([letter.get("record"), letter.get("reason")], [None, None]);
    crate::support::assert_lacks(dev.log(), "has failed");
}

#[test]
fn while_openwhisk_cannot_be_reached_no_attempt_is_used_up() {
    let dev = with_stream(Home::new(), "attempts = 1").dev(&["--no-worker"]);
    dev.eval(ALICE, "await t.publish('events', 1)");
    let closed = format!("http://127.0.0.1:{}", crate::support::free_port());
    let mut command = dev.home.command();
    command.args(["worker", "app", "--apihost", &closed, "--auth", "a:b"]);
    let (lost, _) = crate::support::Running::start(&mut command, "trapeze: working for ");
    lost.wait_for("the worker will try again");
    drop(lost);
    let _worker = dev.worker(&[]);
    dev.until(ALICE, SEEN, &json!([1]));
}
