//! PgBouncer in transaction mode, which gives each transaction another session.

use sqlx::{Connection, PgConnection};
use tokio::task::JoinSet;
use trapeze_monitor::database::ConnectionLease;
use trapeze_monitor::sql;

use crate::frozen::serve_frozen_proxies;
use crate::number;
use crate::opening::is_unreachable;
use crate::support::{Engine, TestDatabase, block_on};

/// Its own default would break the store.
fn server() -> TestDatabase {
    let options = [
        "--fsync=off",
        "--default_transaction_isolation=serializable",
    ];
    TestDatabase::start_with(Engine::Postgres, &options)
}

async fn settings(lease: &mut ConnectionLease<'_>) -> String {
    let select = sql!(
        "SELECT current_setting('transaction_isolation') || ' ' || current_setting('idle_in_transaction_session_timeout')"
    );
    lease.fetch(select).await.unwrap()[0].text(0).unwrap()
}

#[test]
fn the_settings_hold_in_every_transaction_and_nothing_is_left_in_the_session() {
    let server = server().behind_a_pooler("default_pool_size = 1");
    block_on(async {
        let database = server.connect();
        let mut lease = database.lease().await.unwrap();
        assert_eq!(settings(&mut lease).await, "read committed 15s");
        lease.begin().await.unwrap();
        assert_eq!(settings(&mut lease).await, "read committed 15s");
        lease.commit().await.unwrap();
        let mut lease = database.lease().await.unwrap();
        lease.begin_snapshot().await.unwrap();
        assert_eq!(settings(&mut lease).await, "repeatable read 0");
        lease.commit().await.unwrap();

        let options: sqlx::postgres::PgConnectOptions = server.address().parse().unwrap();
        let options = options.extra_float_digits(None);
        let mut next = PgConnection::connect_with(&options).await.unwrap();
        let left = sqlx::raw_sql(
            "SELECT name FROM pg_settings WHERE source = 'session'
                AND name NOT IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone')
            UNION ALL SELECT name FROM pg_prepared_statements
            UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory'",
        );
        let left = left.fetch_all(&mut next).await.unwrap();
        assert!(left.is_empty(), "{left:?}");
    });
}

#[test]
fn without_a_pooler_statements_stay_prepared() {
    let server = server();
    block_on(async {
        let database = server.connect();
        let prepared = "SELECT count(*) FROM pg_prepared_statements WHERE statement LIKE '%LIKE%'";
        assert_eq!(number(&database, prepared).await, 1);
        let mut lease = database.lease().await.unwrap();
        assert_eq!(settings(&mut lease).await, "read committed 15s");
    });
}

#[test]
fn first_starts_may_race_and_each_statement_gets_its_own_answer() {
    let server = server().behind_a_pooler("default_pool_size = 3\nmax_client_conn = 6");
    block_on(async {
        let mut all = JoinSet::new();
        for own in 0..10_i64 {
            let database = server.connect();
            all.spawn(async move {
                for text in ["SELECT ? + 0", "SELECT -(-?)", "SELECT ? * 1"].repeat(10) {
                    let rows = database.fetch(sql!(text, own)).await.unwrap();
                    assert_eq!(rows[0].integer(0).unwrap(), own);
                }
            });
        }
        all.join_all().await;
    });
}

#[test]
fn proxies_lose_no_write() {
    serve_frozen_proxies(&server().behind_a_pooler("default_pool_size = 2"), 6);
}

#[test]
fn a_wrong_login_is_told_from_a_server_that_is_away() {
    let mut server = server().behind_a_pooler("query_wait_timeout = 2");
    let address = server.address();
    let wrong_password = address.replace(TestDatabase::PASSWORD, "wrong");
    server.query("SELECT 1::bigint");
    assert!(!is_unreachable(&wrong_password));
    assert!(!is_unreachable(&address.replace('?', "-absent?")));
    server.stop();
    assert!(is_unreachable(&address));
}
