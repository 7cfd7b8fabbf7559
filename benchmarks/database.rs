//! The store on PostgreSQL, beside a table with no labels.

use std::rc::Rc;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::runtime::Runtime;
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;
use trapeze_monitor::store::{Kind, Store, Value};
use trapeze_policy::Policy;

use crate::builds::Build;
use crate::contenders::{ADAPTER, PLAIN_FROM_NODE, PLAIN_SQL, Running, TRAPEZE, Timed};
use crate::support::{Engine, Home, POLICY, TestDatabase};
use crate::workloads::{Contenders, plain_node};

const USERS: i64 = 100_000;
const KEYS_PER_USER: i64 = 10;
const VALUE_BYTES: i64 = 100;
const CALLS_PER_ACTIVATION: usize = 200;
const NO_HISTORY: &str = "Trapeze, with no history";

/// Row `i` has the key `item/i` and belongs to the user `i % USERS`. Its value cannot be compressed.
async fn fill(database: &Database, rows: i64, value_bytes: i64) {
    let statements = [
        sql!("CREATE TABLE IF NOT EXISTS plain (key BYTEA PRIMARY KEY, value BYTEA NOT NULL)"),
        sql!("TRUNCATE plain, facets"),
        sql!(
            "INSERT INTO plain SELECT convert_to('item/' || i, 'UTF8'), (
                SELECT substr(string_agg(sha256(int8send(i) || int8send(n)), ''), 1, CAST(? AS INTEGER))
                FROM generate_series(0, ? / 32) AS n
            ) FROM generate_series(0, ? - 1) AS i",
            value_bytes, value_bytes, rows,
        ),
        sql!(
            "INSERT INTO facets (position, kind, store_key, label_stem, label_id, value)
            SELECT nextval('write_order'), 2, key, 'user:', convert_to((substr(encode(key, 'escape'), 6)::bigint % ?)::text, 'UTF8'), value
            FROM plain",
            USERS,
        ),
        sql!("VACUUM ANALYZE"),
        sql!("CHECKPOINT"),
    ];
    for statement in statements {
        database.execute(statement).await.unwrap();
    }
}

/// A server that waits for its disk, as a real one does.
pub struct Filled {
    server: TestDatabase,
    runtime: Rc<Runtime>,
}

impl Filled {
    pub fn new() -> Self {
        let server = TestDatabase::start_with(
            Engine::Postgres,
            &["--shared_buffers=1GB", "--max_wal_size=4GB"],
        );
        let runtime = Rc::new(
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap(),
        );
        runtime.block_on(fill(&server.connect(), USERS * KEYS_PER_USER, VALUE_BYTES));
        Self { server, runtime }
    }

    pub fn contenders(&self, builds: &[Build], package: &[u8], is_write: bool) -> Contenders<'_> {
        let keys: Vec<String> = (0..KEYS_PER_USER)
            .map(|number| format!("item/{}", number * USERS + 7))
            .collect();
        let request = json!({ "isWrite": is_write, "keys": keys, "calls": CALLS_PER_ACTIVATION });
        let of_a_call = |result: serde_json::Value| {
            Duration::from_secs_f64(result["milliseconds"].as_f64().unwrap() / 1000.0)
        };

        let in_trapeze = |build: &Build, tables: &str| {
            let home = Home::new()
                .with_policy(&format!("{POLICY}\n{tables}"))
                .with_variable("TRAPEZE_STORE", self.server.address());
            let (proxy, user, own) = (
                build.proxy(&home, &[]),
                home.bearer("user:7"),
                request.clone(),
            );
            proxy.init_binary_at("database.main", package).result();
            let owners = (proxy, home);
            Box::new(move || of_a_call({ &owners }.0.run_as(&user, own.clone()).result()))
        };
        let mut contenders: Contenders<'_> = Vec::new();
        let no_history = is_write.then_some((NO_HISTORY, "[history]\nkeep = '0s'"));
        for (name, tables) in std::iter::once((TRAPEZE, "")).chain(no_history) {
            for build in builds {
                contenders.push(Box::new(Timed(build.name(name), in_trapeze(build, tables))));
            }
        }
        let node =
            Running::announcing(plain_node("database").env("PLAIN_SQL", self.server.address()));
        let in_node = move || of_a_call({ &node }.1.run(request.clone()).result());
        contenders.push(Box::new(Timed(PLAIN_FROM_NODE, Box::new(in_node))));
        contenders.push(Box::new(Timed(ADAPTER, self.in_rust(is_write, true))));
        contenders.push(Box::new(Timed(PLAIN_SQL, self.in_rust(is_write, false))));
        contenders
    }

    /// Each call is for another user's row.
    fn in_rust(&self, is_write: bool, has_labels: bool) -> Box<dyn FnMut() -> Duration> {
        let (store, runtime) = (Store(self.server.connect()), self.runtime.clone());
        let policy = Policy::parse("policy.toml", POLICY).unwrap();
        let value = Value {
            kind: Kind::Bytes,
            bytes: vec![b'x'; VALUE_BYTES as usize].into(),
        };
        let mut row = i64::from(is_write) + 1;
        Box::new(move || {
            let began = Instant::now();
            for _ in 0..CALLS_PER_ACTIVATION {
                row = (row + 104_729) % (USERS * KEYS_PER_USER);
                let (key, label) = (
                    format!("item/{row}"),
                    policy.label(&format!("user:{}", row % USERS)).unwrap(),
                );
                let upsert = "INSERT INTO plain VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value";
                let was_there = runtime.block_on(async {
                    match (has_labels, is_write) {
                        (true, false) => store
                            .get(&policy.read_store(&label), &key)
                            .await
                            .map(|found| found.is_some()),
                        (true, true) => store
                            .write(&policy.write_store(&label), &key, Some(&value))
                            .await
                            .map(|()| true)
                            .map_err(|error| panic!("{error}")),
                        (false, false) => store
                            .0
                            .fetch(sql!("SELECT value FROM plain WHERE key = ?", &*key))
                            .await
                            .map(|rows| rows.len() == 1),
                        (false, true) => store
                            .0
                            .execute(sql!(upsert, &*key, &*value.bytes))
                            .await
                            .map(|rows| rows == 1),
                    }
                });
                assert!(was_there.unwrap());
            }
            began.elapsed() / CALLS_PER_ACTIVATION as u32
        })
    }
}

/// A table of the room that values take on disk, indexes included.
pub fn storage() -> String {
    let server = TestDatabase::start(Engine::Postgres);
    let mut table = String::from(
        "| Values | Plain table, bytes each | Store, bytes each | Overhead |\n|---|--:|--:|--:|\n",
    );
    for (name, bytes, rows) in [
        ("100 B", 100, 100_000),
        ("500 B", 500, 50_000),
        ("4 kB", 4096, 10_000),
        ("100 kB", 102_400, 500),
    ] {
        crate::support::block_on(fill(&server.connect(), rows, bytes));
        let sizes = [
            "SELECT pg_total_relation_size('plain')",
            "SELECT pg_total_relation_size('facets')",
        ];
        let [plain, faceted] = sizes.map(|ask| server.query(ask).unwrap() as f64 / rows as f64);
        table += &format!(
            "| {name} | {plain:.0} | {faceted:.0} | {:.1}% |\n",
            (faceted / plain - 1.0) * 100.0
        );
    }
    table
}
