//! What an organisation's admin waits for the store, with 10 members and with 100,000.

use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::runtime::Builder;
use trapeze_monitor::store::{Range, Store};
use trapeze_policy::Policy;

use crate::contenders::{Contender, Timed};
use crate::measure::{Pace, interleave};
use crate::support::{Engine, TestDatabase, fill_organisations};

const POLICY: &str = r#"
    edition = 2
    [labels]
    "doc:{org}/{doc}"     = ["org:{org}"]
    "org:{org}"           = ["member:{org}/{user}"]
    "member:{org}/{user}" = ["admin:{org}"]
    "admin:{org}"         = []
"#;
const PACE: Pace = Pace {
    warm_up: 20,
    per_turn: 20,
    gap: Duration::ZERO,
};
/// Each operation has a title, a key or a prefix, and the number of keys on its page if it is a listing.
const OPERATIONS: [(&str, &str, Option<usize>); 3] = [
    (
        "A read of a key that a tenth of the members have",
        "shared/0",
        None,
    ),
    ("A page of 100 drafts", "drafts/", Some(100)),
    (
        "A page of 10 keys that a tenth of the members each have",
        "shared/",
        Some(10),
    ),
];

async fn time(store: &Store, policy: &Policy, key: &str, page: Option<usize>) -> Duration {
    let began = Instant::now();
    let permit = policy.read_store(&policy.label("admin:acme").unwrap());
    match page {
        None => assert!(store.get(&permit, key).await.unwrap().is_some()),
        Some(keys) => {
            let mut listing = store.list(&permit, Range::starting_with(key), 100);
            for _ in 0..keys {
                assert!(listing.next().await.unwrap().is_some());
            }
        }
    }
    began.elapsed()
}

pub fn table(rounds: usize) -> String {
    let (runtime, policy) = (
        Rc::new(Builder::new_current_thread().enable_all().build().unwrap()),
        Rc::new(Policy::parse("policy.toml", POLICY).unwrap()),
    );
    let mut table = String::from(
        "\n| Database | Operation | 10 members, ms | 100,000 members, ms | Ratio |\n|---|---|--:|--:|--:|\n",
    );
    for (name, engine) in [
        ("SQLite", Engine::Sqlite),
        ("PostgreSQL", Engine::Postgres),
        ("MariaDB", Engine::MariaDb),
    ] {
        let stores = [10, 100_000].map(|members| {
            let server = TestDatabase::start(engine);
            let store = Store(server.connect());
            runtime.block_on(fill_organisations(&store.0, members));
            (store, server)
        });
        for (title, key, page) in OPERATIONS {
            let contenders = stores.iter().map(|(store, _)| {
                let (runtime, store, policy) = (runtime.clone(), store.clone(), policy.clone());
                let once = move || runtime.block_on(time(&store, &policy, key, page));
                Box::new(Timed(name, Box::new(once))) as Box<dyn Contender>
            });
            let rows = interleave(contenders.collect(), PACE, rounds);
            let (few, many) = (rows[0].p50, rows[1].p50);
            table += &format!(
                "| {name} | {title} | {few:.3} | {many:.3} | {:.2}× |\n",
                many / few
            );
        }
    }
    table
}
