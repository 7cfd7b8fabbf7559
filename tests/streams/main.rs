//! Event streams, in each database and on a Kinesis server.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod delivery;
mod failures;
mod kinesis;
mod putting;

use serde_json::Value;
use support::{Dev, Home, POLICY};

const ALICE: &str = "user:alice";
const BOB: &str = "user:bob";
/// Its records that are delivered, in order, as the JSON that they hold.
const SEEN: &str = "return t.store.get('seen')";

/// The stream `events`, with the further lines of its table.
fn with_stream(home: Home, lines: &str) -> Home {
    let manifest = format!("[streams.events]\nconsumers = [\"consumer\"]\n{lines}");
    home.with_app(
        POLICY,
        &manifest,
        &[("consumer", include_str!("consumer.js"))],
    )
}

/// In one request, all with one partition key.
fn put(dev: &Dev, label: &str, key: &str, records: &Value) -> Value {
    let code = format!(
        "const Records = {records}.map((it) => ({{ PartitionKey: {key:?}, Data: Buffer.from(JSON.stringify(it)) }}));
         return kinesis().putRecords({{ StreamName: 'events', Records }})"
    );
    dev.eval(label, &code)
}

fn dead_letters(dev: &Dev) -> Vec<Value> {
    let lines = dev
        .home
        .trapeze(&["stream", "dead-letters", "app", "events"])
        .success();
    (lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap()))
    .collect()
}
