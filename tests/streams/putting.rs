use serde_json::json;

use crate::support::{Home, assert_contains};
use crate::{ALICE, BOB, SEEN, put, with_stream};

#[test]
fn the_node_and_python_sdks_put_records() {
    let python = "[actions.python]\ncode = \"put.py\"";
    let home = with_stream(Home::new().with_clients(), python);
    home.write(
        "app/put.py",
        "#!/usr/bin/python3 -S\nimport boto3, json\n\
         done = boto3.client('kinesis').put_record(StreamName='events', PartitionKey='k', Data=b'3')\n\
         print(json.dumps({'shard': done['ShardId']}))\n",
    );
    let dev = home.dev(&[]);
    let one = "const StreamARN = 'arn:aws:kinesis:eu-west-1:123456789012:stream/events';
               return (await kinesis().putRecord({ StreamARN, PartitionKey: 'k', Data: Buffer.from('1') })).ShardId";
    assert_eq!(dev.eval(ALICE, one), "shardId-000000000000");
    assert_eq!(put(&dev, ALICE, "k", &json!([2]))["FailedRecordCount"], 0);
    assert_eq!(
        dev.invoke(ALICE, "python", json!({}))["shard"],
        "shardId-000000000000"
    );
    dev.until(ALICE, SEEN, &json!([1, 2, 3]));
}

#[test]
fn a_sequence_number_is_the_time_and_chance_and_so_counts_nothing() {
    let dev = with_stream(Home::new().with_clients(), "").dev(&["--no-worker"]);
    let micros = || std::time::UNIX_EPOCH.elapsed().unwrap().as_micros();
    put(&dev, BOB, "k", &(0..500).collect());
    let before = micros();
    let receipts = put(&dev, ALICE, "k", &json!([1, 2]))["Records"].take();
    let numbers = [0, 1].map(|index| receipts[index]["SequenceNumber"].as_str().unwrap());
    for (number, index) in numbers.iter().zip(["000", "001"]) {
        assert!((before..micros()).contains(&number[..16].parse().unwrap()));
        assert_eq!((&number[16..19], number.len()), (index, 39));
    }
    assert_ne!(numbers[0][19..], numbers[1][19..]);
}

#[test]
fn a_bad_request_is_refused_whole_and_says_why() {
    let dev = with_stream(Home::new().with_clients(), "").dev(&[]);
    let calls = "const [StreamName, good] = ['events', { PartitionKey: 'k', Data: Buffer.from('1') }], aws = kinesis();
        return Promise.all([
          aws.putRecord({ ...good, StreamName: 'event' }),
          aws.putRecords({ StreamName, Records: [good, { ...good, PartitionKey: '' }] }),
          aws.putRecords({ StreamName, Records: Array(501).fill(good) }),
          aws.putRecord({ ...good, StreamName, Data: Buffer.alloc(600000) }),
          aws.getRecords({ ShardIterator: 'x' }),
          t.publish('event', 1),
          t.publish('events'),
          t.publish('events', 1, { partitionKey: 1 }),
          t.publish('events', Buffer.alloc(600000)),
        ].map(refusal))";
    let said = dev.eval(ALICE, calls);
    for (index, expected) in [
        r#"ResourceNotFoundException: the application has no stream "event"; did you mean "events"?"#,
        "a partition key has 1 to 256 characters",
        "1 to 500 records",
        "larger than 524288 bytes",
        "does not support GetRecords",
        "no_stream: ",
        "invalid: a value must be JSON or bytes",
        "there is only key",
        "too_large: ",
    ]
    .into_iter()
    .enumerate()
    {
        assert_contains(said[index].as_str().unwrap(), expected);
    }
    dev.eval(ALICE, "await t.publish('events', 'last', { key: 'k' })");
    dev.until(ALICE, SEEN, &json!(["last"]));
}

#[test]
fn outside_an_application_there_are_no_streams() {
    let home = Home::new();
    let proxy = home.action(
        "exports.main = () => require('trapeze').publish('events', 1)",
        &[],
    );
    assert_contains(proxy.run(json!({})).text, "not part of an application");
}
