//! The SQLite store against a naive model of the faceted rules.
#![cfg(test)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;
use trapeze_adapters::database::Database;
use trapeze_adapters::store::{Kind, Store, Value};
use trapeze_policy::{Label, Policy};

const POLICY: &str = r#"
    [labels]
    members = ["client:{id}"]
    "client:{id}" = ["owner", "card:{id}"]
    "card:{id}" = ["visa"]
    owner = []
    visa = []
"#;
const LABELS: [&str; 12] = [
    "public",
    "members",
    "client:al",
    "client:a%",
    "client:a_",
    "client:AL",
    "client:1",
    "client:01",
    "card:al",
    "owner",
    "visa",
    "top",
];
const KEYS: [&str; 5] = ["k", "K", "k ", "é", "k\0x"];

fn open() -> (TempDir, Store, Policy) {
    let folder = TempDir::new().unwrap();
    let store = Store(Database::sqlite(folder.path().join("store.db")));
    (folder, store, Policy::parse("policy.toml", POLICY).unwrap())
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(future)
}

fn value(number: u8) -> Value {
    match number % 3 {
        0 => Value {
            kind: Kind::Json,
            bytes: number.to_string().into(),
        },
        1 => Value {
            kind: Kind::Bytes,
            bytes: vec![number, 0].into(),
        },
        _ => Value {
            kind: Kind::Bytes,
            bytes: Vec::new().into(),
        },
    }
}

type Write = (usize, usize, Option<u8>);
type View = (Vec<Option<Value>>, Vec<String>);

fn writes() -> impl Strategy<Value = Vec<Write>> {
    let write = (
        0..LABELS.len(),
        0..KEYS.len(),
        prop::option::weighted(0.7, any::<u8>()),
    );
    prop::collection::vec(write, 1..40)
}

/// Each key's sequence of labelled values, as the rules are written.
#[derive(Default)]
struct Model(BTreeMap<&'static str, Vec<(Option<Value>, Label)>>);

impl Model {
    fn write(&mut self, policy: &Policy, label: &Label, key: &'static str, value: Option<Value>) {
        let facets = self.0.entry(key).or_default();
        facets.retain(|(_, older)| policy.send(label, older).is_err());
        facets.push((value, label.clone()));
    }

    fn view(&self, policy: &Policy, reader: &Label) -> View {
        let read = |key: &str| {
            let visible = |(_, label): &&(_, Label)| policy.send(label, reader).is_ok();
            self.0.get(key)?.iter().rfind(visible)?.0.clone()
        };
        let present = self.0.keys().filter(|key| read(key).is_some());
        (
            KEYS.map(read).into(),
            present.map(|key| key.to_string()).collect(),
        )
    }
}

async fn apply(store: &Store, policy: &Policy, (label, key, number): Write) {
    let permit = policy.write_store(&policy.label(LABELS[label]).unwrap());
    store
        .write(&permit, KEYS[key], number.map(value).as_ref())
        .await
        .unwrap();
}

async fn view(store: &Store, policy: &Policy, reader: &Label) -> View {
    let permit = policy.read_store(reader);
    let mut values = Vec::new();
    for key in KEYS {
        values.push(store.get(&permit, key).await.unwrap());
    }
    (values, store.keys(&permit).await.unwrap().unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_reader_sees_what_the_model_says_after_every_write(writes in writes()) {
        block_on(async {
            let (_folder, store, policy) = open();
            let mut model = Model::default();
            for write @ (label, key, number) in writes {
                apply(&store, &policy, write).await;
                model.write(&policy, &policy.label(LABELS[label]).unwrap(), KEYS[key], number.map(value));
                for reader in LABELS.map(|text| policy.label(text).unwrap()) {
                    assert_eq!(view(&store, &policy, &reader).await, model.view(&policy, &reader), "{reader}");
                }
                let pool = store.0.pool().await.unwrap();
                let rows: i64 = sqlx::query_scalar("SELECT count(*) FROM facets").fetch_one(pool).await.unwrap();
                assert_eq!(rows as usize, model.0.values().map(Vec::len).sum::<usize>());
            }
        });
    }

    #[test]
    fn removing_hidden_writes_leaves_a_readers_view_unchanged(writes in writes(), reader in 0..LABELS.len()) {
        block_on(async {
            let ((_one, all, policy), (_other, visible_only, _)) = (open(), open());
            let reader = policy.label(LABELS[reader]).unwrap();
            for write in writes {
                apply(&all, &policy, write).await;
                if policy.send(&policy.label(LABELS[write.0]).unwrap(), &reader).is_ok() {
                    apply(&visible_only, &policy, write).await;
                }
            }
            assert_eq!(view(&all, &policy, &reader).await, view(&visible_only, &policy, &reader).await);
        });
    }
}

/// Counts SQLite's own instructions, which unlike time is the same on every run.
async fn steps_with_other_users(others: u32) -> Vec<u64> {
    let (_folder, store, policy) = open();
    let label = |text| policy.label(text).unwrap();
    let mine = policy.write_store(&label("client:al"));
    store.write(&mine, "k", Some(&value(0))).await.unwrap();
    let pool = store.0.pool().await.unwrap();
    let fill = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
        INSERT INTO facets (key, label_stem, label_id, kind, value)
        SELECT CAST('k' AS BLOB), 'client:', 'user' || i, 2, x'00' FROM n";
    sqlx::query(fill).bind(others).execute(pool).await.unwrap();

    let steps = Arc::new(AtomicU64::new(0));
    let counter = steps.clone();
    let mut connection = pool.acquire().await.unwrap();
    connection
        .lock_handle()
        .await
        .unwrap()
        .set_progress_handler(1, move || {
            counter.fetch_add(1, Ordering::SeqCst);
            true
        });
    drop(connection);

    let mut counts = Vec::new();
    for (reader, present) in [
        ("client:al", true),
        ("client:zed", false),
        ("owner", true),
        ("top", true),
    ] {
        let found = store
            .get(&policy.read_store(&label(reader)), "k")
            .await
            .unwrap();
        assert_eq!(found.is_some(), present, "{reader}");
        pool.acquire().await.unwrap().lock_handle().await.unwrap();
        counts.push(steps.swap(0, Ordering::SeqCst));
    }
    store
        .keys(&policy.read_store(&label("client:al")))
        .await
        .unwrap();
    store.write(&mine, "k", None).await.unwrap();
    counts.push(steps.swap(0, Ordering::SeqCst));
    counts
}

#[test]
fn the_work_is_the_same_with_10_and_with_100_000_other_facets() {
    let (few, many) = block_on(async {
        (
            steps_with_other_users(10).await,
            steps_with_other_users(100_000).await,
        )
    });
    assert!(few.iter().all(|&steps| steps > 20), "{few:?}");
    assert_eq!(few, many);
}

#[test]
fn a_database_from_a_newer_release_is_refused_and_kept() {
    block_on(async {
        let (folder, store, policy) = open();
        apply(&store, &policy, (0, 0, Some(3))).await;
        let future =
            "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
            VALUES (999, 'future', true, x'00', 0)";
        sqlx::query(future)
            .execute(store.0.pool().await.unwrap())
            .await
            .unwrap();

        let error = Database::sqlite(folder.path().join("store.db"))
            .pool()
            .await
            .unwrap_err();
        assert!(
            error
                .to_string()
                .contains("version 999, which a newer Trapeze wrote"),
            "{error}"
        );
        assert_eq!(
            view(&store, &policy, &Label::public()).await.0[0],
            Some(value(3))
        );
    });
}

#[test]
fn first_starts_may_race_to_migrate() {
    let folder = TempDir::new().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..6 {
            let database = Database::sqlite(folder.path().join("new/store.db"));
            scope.spawn(move || block_on(async { database.pool().await.map(drop) }).unwrap());
        }
    });
}
