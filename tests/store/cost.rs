//! Work is counted by the database itself, which unlike time is the same on every run.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use trapeze_monitor::database::{Connection, Database};
use trapeze_monitor::sql;
use trapeze_monitor::store::{Author, Store};

use crate::support::{Engine, TestDatabase, block_on};
use crate::{bytes, entries, on_every_engine, policy};

async fn add_facets(database: &Database, engine: Engine, count: i64) {
    let fill = sql!("INSERT INTO facets (store_key, label_stem, kind, value, label_id, position) ");
    let rows = match engine {
        Engine::Sqlite => sql!(
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
            SELECT CAST('k' AS BLOB), 'client:', 2, x'00', 'user' || i, NULL FROM n",
            count
        ),
        Engine::Postgres => sql!(
            "SELECT 'k', 'client:', 2, '', convert_to('user' || i, 'UTF8'), nextval('write_order') FROM generate_series(1, ?) AS i",
            count
        ),
        Engine::MariaDb => sql!(
            "WITH RECURSIVE d (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM d WHERE i < 999),
            n (i) AS (SELECT 1 + 1000 * a.i + b.i FROM d a, d b WHERE a.i < 100)
            SELECT 'k', 'client:', 2, '', concat('user', i), -i FROM n WHERE i <= ?",
            count
        ),
    };
    database.execute(fill.then(rows)).await.unwrap();
}

/// SQLite's instructions, or the rows that a server has read, so far.
pub async fn work_done(database: &Database, engine: Engine, steps: &Arc<AtomicI64>) -> i64 {
    let ask = match engine {
        Engine::Sqlite => {
            let mut lease = database.lease().await.unwrap();
            let (Some(Connection::Sqlite(connection)), counter) = (lease.raw(), steps.clone())
            else {
                unreachable!()
            };
            let count = move || counter.fetch_add(1, Ordering::SeqCst) >= 0;
            connection
                .lock_handle()
                .await
                .unwrap()
                .set_progress_handler(1, count);
            return steps.load(Ordering::SeqCst);
        }
        Engine::Postgres => {
            database
                .execute(sql!("SELECT pg_stat_force_next_flush()"))
                .await
                .unwrap();
            "SELECT seq_tup_read + (SELECT sum(idx_tup_read)::bigint FROM pg_stat_user_indexes WHERE relname = 'facets')
            FROM pg_stat_user_tables WHERE relname = 'facets'"
        }
        Engine::MariaDb if std::env::var_os("TRAPEZE_TEST_MYSQL").is_some() => {
            "SELECT CAST(sum(variable_value) AS SIGNED) FROM performance_schema.session_status WHERE variable_name LIKE 'Handler_read%'"
        }
        Engine::MariaDb => {
            "SELECT CAST(variable_value AS SIGNED) FROM information_schema.session_status WHERE variable_name = 'ROWS_READ'"
        }
    };
    database.fetch(sql!(ask)).await.unwrap()[0]
        .integer(0)
        .unwrap()
}

async fn work_beside(others: i64, engine: Engine) -> Vec<i64> {
    let server = TestDatabase::start(engine);
    let (store, policy, steps) = (Store(server.connect()), policy(), Arc::default());
    let label = |text| policy.label(text).unwrap();
    let mine = policy.write_store(&label("client:al"));
    store.write(&mine, "k", Some(&bytes("mine"))).await.unwrap();
    add_facets(&store.0, engine, others).await;

    let mut totals = vec![work_done(&store.0, engine, &steps).await];
    for (reader, is_present) in [
        ("client:al", true),
        ("client:zed", false),
        ("owner", true),
        ("top", true),
    ] {
        let found = store.get(&policy.read_store(&label(reader)), "k").await;
        assert_eq!(found.unwrap().is_some(), is_present, "{reader}");
        totals.push(work_done(&store.0, engine, &steps).await);
    }
    assert_eq!(
        entries(&store, &policy, &label("client:al"), "")
            .await
            .len(),
        1
    );
    store.write(&mine, "k", None).await.unwrap();
    totals.push(work_done(&store.0, engine, &steps).await);
    totals.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

fn the_work_is_the_same_with_10_and_with_100_000_other_facets(engine: Engine) {
    let [few, many] = [10, 100_000].map(|others| block_on(work_beside(others, engine)));
    assert!(few[0] > 0 && few[4] > 0, "nothing was counted: {few:?}");
    // A server's planner may glance at the end of an index.
    let allowance = if engine == Engine::Sqlite { 0 } else { 4 };
    assert!(
        few.iter()
            .zip(&many)
            .all(|(few, many)| *many <= few + allowance),
        "{few:?} {many:?}"
    );
}

fn deleted_keys_leave_nothing_for_a_listing_to_pass_over(engine: Engine) {
    let server = TestDatabase::start(engine);
    let (store, policy) = (Store(server.connect()), policy());
    let write = |label, key: &str, value: Option<&str>| {
        let permit = policy.write_store(&policy.label(label).unwrap());
        let author = Author::new("", "", std::time::Duration::from_secs(3600));
        let (store, value) = (Store(server.connect()), value.map(bytes));
        block_on(store.writer(author).write(&permit, key, value.as_ref())).unwrap();
    };
    write("client:al", "own", Some("1"));
    write("owner", "higher", Some("1"));
    for key in ["own", "higher", "never"] {
        write("client:al", key, None);
    }
    assert_eq!(server.query("SELECT count(*) FROM facets"), Some(0));

    // This one hides nothing from its writer, but it does from a reader above both.
    write("client:bo", "beside", Some("1"));
    write("client:al", "beside", None);
    assert_eq!(
        block_on(entries(
            &store,
            &policy,
            &policy.label("owner").unwrap(),
            ""
        )),
        []
    );
}

on_every_engine!(
    the_work_is_the_same_with_10_and_with_100_000_other_facets,
    deleted_keys_leave_nothing_for_a_listing_to_pass_over
);
