//! Streams on kinesalite, a server with Kinesis's API.

use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::*;
use crate::{ALICE, BOB, SEEN, dead_letters, put, with_stream};

struct Kinesis {
    _server: Server,
    endpoint: String,
}

impl Kinesis {
    fn start() -> Self {
        let port = free_port();
        let listen = format!(
            "require('kinesalite')({{ createStreamMs: 0, updateStreamMs: 0 }}).listen({port}, '127.0.0.1')"
        );
        let mut node = Command::new("node");
        node.args(["-e", &listen])
            .env("NODE_PATH", format!("{}/node_modules", clients_folder()));
        Self {
            _server: Server::start(&mut node, port, Signal::SIGTERM),
            endpoint: format!("http://127.0.0.1:{port}"),
        }
    }

    /// Runs Python with `k` for boto3's client, then waits until the stream `real` is ready.
    fn run(&self, code: &str) -> String {
        let program = format!(
            "import boto3\nk = boto3.client('kinesis', 'us-east-1', endpoint_url={:?}, \
             aws_access_key_id='id', aws_secret_access_key='secret')\n{code}\n\
             k.get_waiter('stream_exists').wait(StreamName='real', WaiterConfig={{'Delay': 0.1, 'MaxAttempts': 300}})",
            self.endpoint
        );
        Output::of(python().args(["-c", &program]), b"").success()
    }

    fn dev(&self, options: &[&str]) -> Dev {
        let home = Home::new()
            .with_clients()
            .with_variable("AWS_ACCESS_KEY_ID", "id");
        let home = home.with_variable("AWS_SECRET_ACCESS_KEY", "secret");
        let lines = format!("kinesis = \"real\"\nendpoint = {:?}", self.endpoint);
        with_stream(home, &lines).dev(options)
    }
}

fn numbers(range: std::ops::Range<u32>) -> Value {
    range.collect()
}

#[test]
fn records_cross_kinesis_sealed_and_arrive_in_order_once_their_checkpoint_is_saved() {
    let kinesis = Kinesis::start();
    kinesis.run("k.create_stream(StreamName='real', ShardCount=2)");
    let dev = kinesis.dev(&["--no-worker"]);
    let worker = dev.worker(&[]);
    put(&dev, ALICE, "swordfish", &numbers(0..30));
    dev.eval(BOB, "await t.publish('events', 'x'.repeat(512 * 1024 - 2))");
    dev.until(ALICE, SEEN, &numbers(0..30));
    dev.until(BOB, SEEN, &json!([512 * 1024 - 2]));
    // Its reply has been recorded, so it is not delivered again.
    let store = trapeze_monitor::database::Database::sqlite(dev.home.path("state/store.db"));
    let waiting =
        || block_on(store.fetch(trapeze_monitor::sql!("SELECT number FROM stream_records")));
    eventually("the lanes are empty", || waiting().unwrap().is_empty());
    drop(worker);

    put(&dev, ALICE, "swordfish", &numbers(30..60));
    let _worker = dev.worker(&[]);
    dev.until(ALICE, SEEN, &numbers(0..60));
    let stored = kinesis.run(
        "for shard in k.list_shards(StreamName='real')['Shards']:\n  \
           start = k.get_shard_iterator(StreamName='real', ShardId=shard['ShardId'], ShardIteratorType='TRIM_HORIZON')\n  \
           for it in k.get_records(ShardIterator=start['ShardIterator'])['Records']: print(it['PartitionKey'], it['Data'][:4000])",
    );
    assert_eq!(stored.matches(" b'v1.").count(), 3);
    for plain in ["swordfish", "alice", "partitionKey"] {
        assert_lacks(&stored, plain);
    }
}

#[test]
fn each_keys_order_survives_a_split_and_a_merge() {
    let kinesis = Kinesis::start();
    kinesis.run("k.create_stream(StreamName='real', ShardCount=1)");
    let dev = kinesis.dev(&["--no-worker"]);
    let put_round = |round| {
        let code = format!(
            "for (const key of 'abcdefgh') await t.publish('events', key + {round}, {{ key }})"
        );
        dev.eval(ALICE, &code)
    };
    let shard = |number| format!("'shardId-00000000000{number}'");
    let split = |number| {
        let code = format!(
            "k.split_shard(StreamName='real', ShardToSplit={}, NewStartingHashKey=str(2**127))",
            shard(number)
        );
        kinesis.run(&code)
    };
    put_round(0);
    split(0);
    put_round(1);
    kinesis.run(&format!(
        "k.merge_shards(StreamName='real', ShardToMerge={}, AdjacentShardToMerge={})",
        shard(1),
        shard(2)
    ));
    put_round(2);
    let _workers = [dev.worker(&[]), dev.worker(&[])];
    dev.until(
        ALICE,
        "return (await t.store.get('seen'))?.length",
        &json!(24),
    );
    // And once more while they are reading.
    split(3);
    put_round(3);
    let by_key =
        "return (await t.store.get('seen')).sort((a, b) => a[0].localeCompare(b[0])).join('')";
    let expected: String = ('a'..='h')
        .map(|key| format!("{key}0{key}1{key}2{key}3"))
        .collect();
    dev.until(ALICE, by_key, &json!(expected));
}

#[test]
fn a_record_that_was_not_sealed_for_the_stream_reaches_no_consumer() {
    let kinesis = Kinesis::start();
    kinesis.run("k.create_stream(StreamName='real', ShardCount=1)");
    let forged = r#"{"from": {"label": "user:alice", "user": "user:alice"}, "records": []}"#;
    kinesis.run(&format!(
        "k.put_record(StreamName='real', PartitionKey='k', Data={forged:?})"
    ));
    let dev = kinesis.dev(&[]);
    dev.eval(ALICE, "await t.publish('events', 1)");
    dev.until(ALICE, SEEN, &json!([1]));
    assert_contains(
        dead_letters(&dev)[0]["reason"].to_string(),
        "not an envelope",
    );
    let retry = dev
        .home
        .trapeze(&["stream", "retry", "app", "events", "--all"]);
    assert_contains(retry.failure(), "is refused");
    assert_eq!(dead_letters(&dev).len(), 1);
}

#[test]
fn a_stream_that_kinesis_lacks_is_named_in_the_log_and_not_to_the_code() {
    let kinesis = Kinesis::start();
    let dev = kinesis.dev(&[]);
    let said = dev.eval(ALICE, "return refusal(t.publish('events', 1))");
    assert_contains(said.to_string(), "unavailable: the backend is unavailable");
    dev.running
        .wait_for("PutRecords: ResourceNotFoundException");
    dev.running
        .wait_for("ListShards: ResourceNotFoundException");
}
