//! The monitor and the worker, step by step beside the model. The test plays the code, OpenWhisk and the
//! scheduler, so the steps of several activations interleave.

mod host;
mod pair;
mod product;
mod requests;
mod schedule;

use std::collections::BTreeMap;
use std::env;
use std::process::Command;

use serde_json::json;
use trapeze_monitor::{State, sql};

use crate::coverage::Coverage;
use crate::oracle::Oracle;
use crate::policies::Sample;
use crate::random_for;
use crate::support::{Engine, TestDatabase, assert_contains, block_on, free_port};
use host::Host;
use pair::Pair;
use product::{ATTEMPTS, CONSUMERS, Product};
use schedule::Schedule;

const CASES: usize = 40;
/// The test sets this variable for its own second process.
const ADDRESS: &str = "TRAPEZE_MODEL_HOST";
const ENDINGS: &[&str] = &[
    "ended",
    "stopped",
    "ended after a raise",
    "stopped after a raise",
];

/// The monitor finds OpenWhisk and its key through the environment, so the test runs itself again with those.
fn run_again(test: &str) {
    let (folder, address) = (
        tempfile::tempdir().unwrap(),
        format!("127.0.0.1:{}", free_port()),
    );
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", test, "--nocapture"]);
    command
        .env("__OW_API_HOST", format!("http://{address}"))
        .env(ADDRESS, address);
    let output = command
        .env("TRAPEZE_STATE_DIR", folder.path())
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    println!("{printed}");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert_contains(printed, "1 passed");
}

async fn compare(address: &str, state: State) {
    let (mut oracle, mut coverage) = (Oracle::start(), Coverage::default());
    let (mut host, mut workers_host) =
        (Host::start(address).await, Host::start("127.0.0.1:0").await);
    for case in 0..CASES {
        let random = &mut random_for(case);
        let sample = &Sample::generate(random, 2);
        let mut fields = sample.for_the_model();
        for (stream, consumers) in CONSUMERS {
            fields["streams"][stream] = json!({ "consumers": consumers, "attempts": ATTEMPTS });
        }
        oracle.ask("load", fields);
        let product = Product::deploy(state.clone(), sample, &workers_host.url);
        let pair = Pair {
            product: &product,
            oracle: &mut oracle,
            coverage: &mut coverage,
            host: &mut host,
            workers_host: &mut workers_host,
            live: BTreeMap::new(),
            batches: BTreeMap::new(),
            callees: Vec::new(),
            next_id: 0,
        };
        Schedule {
            pair,
            sample,
            random,
        }
        .play()
        .await;
        product.stop().await;
        host.reset();
        workers_host.reset();
        for table in [
            "facets",
            "writes",
            "dropped_facets",
            "label_usage",
            "dead_letters",
        ] {
            state
                .database
                .execute(sql!("DELETE FROM ").then(sql!(table)))
                .await
                .unwrap();
        }
    }
    let found = &["something", "nothing"][..];
    coverage.require(&[
        ("get", found),
        ("list", found),
        ("look up", found),
        ("write", &["done", "writers"]),
        ("compare-and-set", &["done", "mismatch", "writers"]),
        ("publish", &["done", "writers"]),
        ("raise", &["done", "free", "fixed", "flow", "ceiling"]),
        ("call", &["started", "flow", "ceiling"]),
        ("runs_at", &["stay", "rise", "refuse"]),
        ("a batch", &["one", "several", "dead letter"]),
        ("a user", &["rejected"]),
        ("a user", ENDINGS),
        ("a caller", ENDINGS),
        ("a worker", ENDINGS),
        ("nobody", &ENDINGS[..2]),
    ]);
}

fn check(test: &str, engine: Engine) {
    let Ok(address) = env::var(ADDRESS) else {
        return run_again(test);
    };
    let (database, mut state) = (
        TestDatabase::start(engine),
        State::from_environment().unwrap(),
    );
    state.database = database.connect();
    block_on(compare(&address, state));
}

#[test]
fn takes_the_models_steps_on_sqlite() {
    check("monitor::takes_the_models_steps_on_sqlite", Engine::Sqlite);
}

#[test]
fn takes_the_models_steps_on_postgres() {
    check(
        "monitor::takes_the_models_steps_on_postgres",
        Engine::Postgres,
    );
}
