//! Workers that die at any moment.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{Engine, Home, TestDatabase};
use crate::tokens::callback;
use crate::*;

const USERS: u32 = 10;
const EVENTS_EACH: u32 = 100;
const RUNS_EACH: u32 = 10;
const WORKER: [&str; 4] = ["--lease", "1s", "--concurrency", "4"];
/// It keeps each key's events in the order in which they first arrive.
const CONSUMER: &str = "exports.main = async ({ Records }) => {
  for (const { kinesis: { partitionKey, data } } of Records) {
    await require('trapeze').store.update(partitionKey, (all = []) => [...new Set([...all, Number(atob(data))])]);
  }
};";

fn random_below(limit: u16) -> u16 {
    let mut bytes = [0; 2];
    aws_lc_rs::rand::fill(&mut bytes).unwrap();
    u16::from_ne_bytes(bytes) % limit
}

#[test]
fn with_two_workers_killed_at_random_every_event_is_delivered_and_every_workflow_finishes() {
    let double = chain(&[(
        "Double",
        with(
            task("return { n: 2 * p.input }"),
            json!({ "OutputPath": "$.n" }),
        ),
    )]);
    let machine = chain(&[
        (
            "Ask",
            callback(
                "await states('SendTaskSuccess', { taskToken: p.token, output: `[${p.input}, 1]` })",
            ),
        ),
        ("Nap", json!({ "Type": "Wait", "Seconds": 1 })),
        ("Each", json!({ "Type": "Map", "ItemProcessor": double })),
    ]);
    let database = TestDatabase::start(Engine::Postgres);
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let home = with_workflows(home, &json!({ "w": machine }));
    let stream = "[actions.consumer]\ncode = \"consumer.js\"\n[streams.events]\nconsumers = \"consumer\"\nbatch_size = 5";
    home.add_to_manifest(stream);
    home.write("app/consumer.js", CONSUMER);
    let dev = home.dev(&["--no-worker"]);
    let users = || (0..USERS).map(|user| format!("user:{user}"));
    let load = format!(
        "for (let n = 0; n < {EVENTS_EACH}; n++) await t.publish('events', n, {{ key: n % 4 }});
         for (let n = 0; n < {RUNS_EACH}; n++) await states('StartExecution', {{ stateMachineArn: 'w', name: `${{n}}`, input: `${{n}}` }});"
    );
    users().for_each(|user| drop(dev.eval(&user, &load)));

    let mut workers = [dev.worker(&WORKER), dev.worker(&WORKER)];
    let (give_up, mut kills) = (Instant::now() + Duration::from_secs(300), 0);
    while database.query("SELECT COUNT(*) FROM jobs") != Some(0) {
        assert!(Instant::now() < give_up, "{}", workers[0].log());
        std::thread::sleep(Duration::from_millis(random_below(800).into()));
        let victim = &mut workers[usize::from(random_below(2))];
        victim.kill();
        (*victim, kills) = (dev.worker(&WORKER), kills + 1);
    }
    println!("{kills} workers were killed");
    assert!(kills >= 3);

    let events = |key: u32| {
        json!([
            key.to_string(),
            (key..EVENTS_EACH).step_by(4).collect::<Value>()
        ])
    };
    let outputs: Value = (0..RUNS_EACH).map(|n| format!("[{},2]", 2 * n)).collect();
    let expected = json!([(0..4).map(events).collect::<Value>(), outputs]);
    let look = format!(
        "const output = async (n) => (await states('DescribeExecution', {{ executionArn: `arn:aws:states:::execution:w:${{n}}` }})).output;
         return [await t.store.entries(), await Promise.all([...Array({RUNS_EACH}).keys()].map(output))]"
    );
    users().for_each(|user| assert_eq!(dev.eval(&user, &look), expected, "{user}"));
    assert_eq!(database.query("SELECT COUNT(*) FROM dead_letters"), Some(0));
}
