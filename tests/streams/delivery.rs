use serde_json::{Value, json};

use crate::support::{Engine, Home, POLICY, TestDatabase};
use crate::{ALICE, BOB, SEEN, on_every_engine, put, with_stream};

on_every_engine!(each_label_gets_its_own_records_in_order_after_a_restart);

fn each_label_gets_its_own_records_in_order_after_a_restart(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new()
        .with_clients()
        .with_variable("TRAPEZE_STORE", database.address());
    let mut dev = with_stream(home, "batch_size = 40").dev(&["--no-worker"]);
    let numbers = |range: std::ops::Range<u32>| range.collect::<Value>();
    for start in [0, 50] {
        put(&dev, ALICE, "same", &numbers(start..start + 50));
        put(&dev, BOB, "same", &numbers(start + 1000..start + 1050));
    }
    dev.running.kill();
    let dev = dev.home.dev(&[]);
    dev.until(ALICE, SEEN, &numbers(0..100));
    dev.until(BOB, SEEN, &numbers(1000..1100));
    assert_eq!(dev.get(ALICE, "batches"), json!([40, 40, 20]));
    assert_eq!(dev.get(BOB, "last")["label"], BOB);
    assert_eq!(dev.get("public", "seen"), json!(null));
    crate::support::eventually("nothing is left", || {
        let left = "SELECT (SELECT COUNT(*) FROM jobs) + (SELECT COUNT(*) FROM stream_records)";
        database.query(left) == Some(0)
    });
}

#[test]
fn an_event_has_the_shape_that_lambda_gives_it() {
    let dev = with_stream(Home::new(), "").dev(&[]);
    let receipt = dev.eval(
        ALICE,
        "return t.publish('events', { é: 1 }, { key: 'a/b é' })",
    );
    dev.until(ALICE, SEEN, &json!([{ "é": 1 }]));
    let mut record = dev.get(ALICE, "last")["record"].take();
    assert!(
        record["kinesis"]["approximateArrivalTimestamp"]
            .take()
            .as_f64()
            .unwrap()
            > 1.7e9
    );
    let number = receipt["sequenceNumber"].as_str().unwrap();
    let expected = json!({
        "kinesis": {
            "kinesisSchemaVersion": "1.0",
            "partitionKey": "a/b é",
            "sequenceNumber": number,
            "approximateArrivalTimestamp": null,
        },
        "eventSource": "aws:kinesis",
        "eventVersion": "1.0",
        "eventID": format!("shardId-000000000000:{number}"),
        "eventName": "aws:kinesis:record",
        "awsRegion": "us-east-1",
        "eventSourceARN": "arn:aws:kinesis:us-east-1:000000000000:stream/events",
    });
    assert_eq!(record, expected);
}

#[test]
fn every_consumer_gets_every_record() {
    let keep = |key| {
        format!("exports.main = (p) => require('trapeze').store.put('{key}', p.Records.length)")
    };
    let manifest = "[streams.events]\nconsumers = [\"one\", \"two\"]";
    let home = Home::new().with_app(POLICY, manifest, &[("one", &keep(1)), ("two", &keep(2))]);
    let dev = home.dev(&[]);
    dev.eval(ALICE, "await t.publish('events', Buffer.alloc(0))");
    dev.until(
        ALICE,
        "return t.store.entries()",
        &json!([["1", 1], ["2", 1]]),
    );
}

#[test]
fn the_largest_records_are_split_over_batches() {
    let dev = with_stream(Home::new(), "").dev(&["--no-worker"]);
    let size = 512 * 1024 - 2;
    let code =
        format!("for (const n of [0, 1, 2]) await t.publish('events', 'x'.repeat({size} - n))");
    dev.eval(ALICE, &code);
    let _worker = dev.worker(&[]);
    dev.until(ALICE, SEEN, &json!([size, size - 1, size - 2]));
}

#[test]
fn a_record_that_is_put_after_a_raise_has_the_raised_label() {
    let dev = with_stream(Home::new(), "").dev(&[]);
    let code = "await t.raiseLabel('card:alice'); await t.publish('events', 'secret')";
    dev.invoke(ALICE, "eval", json!({ "code": code }));
    dev.until("card:alice", SEEN, &json!(["secret"]));
    assert_eq!(dev.eval(ALICE, "return t.store.keys()"), json!([]));
}
