//! More processes than a server has connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use trapeze_monitor::database::Connection;
use trapeze_monitor::sql;

use crate::frozen::serve_frozen_proxies;
use crate::support::{Engine, TestDatabase, block_on};
use crate::{number, on_every_server};

/// The server takes ten connections, which is the least that MariaDB can be told.
fn small_server(engine: Engine) -> TestDatabase {
    let options: &[&str] = match engine {
        Engine::Postgres => &["--max_connections=10", "--fsync=off"],
        _ => &["--max_connections=10", "--innodb-flush-log-at-trx-commit=2"],
    };
    TestDatabase::start_with(engine, options)
}

fn own_session(engine: Engine) -> &'static str {
    match engine {
        Engine::Postgres => "SELECT pg_backend_pid()::bigint",
        _ => "SELECT CAST(connection_id() AS SIGNED)",
    }
}

#[test]
fn five_proxies_for_each_connection_are_served_by_postgres() {
    let options = [
        "--max_connections=5",
        "--superuser_reserved_connections=0",
        "--fsync=off",
    ];
    serve_frozen_proxies(&TestDatabase::start_with(Engine::Postgres, &options), 25);
}

#[test]
fn more_proxies_than_connections_are_served_by_mariadb() {
    serve_frozen_proxies(&small_server(Engine::MariaDb), 16);
}

fn those_who_are_never_idle_take_turns(engine: Engine) {
    const COUNT: usize = 14;
    let (server, served) = (small_server(engine), Arc::new(AtomicUsize::new(0)));
    server.query("SELECT count(*) FROM facets");
    block_on(async {
        let mut all = JoinSet::new();
        for _ in 0..COUNT {
            let (database, served) = (server.connect(), served.clone());
            all.spawn(async move {
                database.fetch(sql!("SELECT 1")).await.unwrap();
                served.fetch_add(1, Ordering::SeqCst);
                while served.load(Ordering::SeqCst) < COUNT {
                    database.fetch(sql!("SELECT 1")).await.unwrap();
                    sleep(Duration::from_millis(20)).await;
                }
            });
        }
        all.join_all().await;
    });
}

fn a_connection_is_kept_while_it_is_used_and_ended_when_its_process_is_frozen(engine: Engine) {
    let server = TestDatabase::start(engine);
    let others = match engine {
        Engine::Postgres => {
            "SELECT count(*) - 1 FROM pg_stat_activity WHERE application_name = 'trapeze'"
        }
        _ => "SELECT count(*) - 1 FROM information_schema.processlist WHERE user = 'trapeze'",
    };
    block_on(async {
        let database = server.connect();
        let first = number(&database, own_session(engine)).await;
        for _ in 0..2 {
            sleep(Duration::from_millis(1200)).await;
            database
                .transaction()
                .await
                .unwrap()
                .commit()
                .await
                .unwrap();
            assert_eq!(number(&database, own_session(engine)).await, first);
        }
        // Its runtime stands still meanwhile.
        let is_ended = || {
            std::thread::sleep(Duration::from_millis(500));
            server.query(others) == Some(0)
        };
        std::thread::scope(|scope| {
            let watcher = scope.spawn(|| assert!((0..30).any(|_| is_ended())));
            watcher.join().unwrap();
        });
        assert_ne!(number(&database, own_session(engine)).await, first);
    });
}

fn a_transaction_may_pause_for_longer_than_an_idle_connection(engine: Engine) {
    let server = small_server(engine);
    block_on(async {
        let crowd = [(); 8].map(|()| server.connect());
        let mut transactions = Vec::new();
        for database in &crowd {
            transactions.push(database.transaction().await.unwrap());
        }
        sleep(Duration::from_millis(1500)).await;
        for transaction in transactions {
            transaction.commit().await.unwrap();
        }
    });
}

/// The server ends it sooner than the process expects, as when the process stalls just before it sends.
fn a_connection_that_has_just_been_ended_costs_no_error(engine: Engine) {
    let server = TestDatabase::start(engine);
    let shorten = match engine {
        Engine::Postgres => "SET idle_session_timeout = 1",
        _ => "KILL connection_id()",
    };
    block_on(async {
        let database = server.connect();
        let first = number(&database, own_session(engine)).await;
        let mut lease = database.lease().await.unwrap();
        let shorten = sqlx::raw_sql(shorten);
        match lease.raw().unwrap() {
            Connection::Postgres(inner) => drop(shorten.execute(inner).await.unwrap()),
            Connection::MySql(inner) => drop(shorten.execute(inner).await),
            Connection::Sqlite(_) => unreachable!(),
        }
        drop(lease);
        sleep(Duration::from_millis(300)).await;
        assert_ne!(number(&database, own_session(engine)).await, first);
    });
}

on_every_server!(
    a_connection_that_has_just_been_ended_costs_no_error,
    those_who_are_never_idle_take_turns,
    a_connection_is_kept_while_it_is_used_and_ended_when_its_process_is_frozen,
    a_transaction_may_pause_for_longer_than_an_idle_connection,
);
