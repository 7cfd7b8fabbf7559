//! A process that has quiesced holds no lock of SQLite's, and takes none later.

use std::time::Duration;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, SqliteConnection};
use tokio::time::{sleep, timeout};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use crate::number;
use crate::support::{Engine, TestDatabase, block_on};

const A_MOMENT: Duration = Duration::from_millis(200);
const WRITE: &str = "INSERT INTO t VALUES (1)";
const ENDLESS_WRITE: &str = "INSERT INTO t WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n) \
    SELECT count(*) FROM n";
const COUNT: &str = "SELECT count(*) FROM t";

/// The second never waits for a lock.
async fn two_users(file: &TestDatabase) -> (Database, SqliteConnection) {
    let database = file.connect();
    database.execute(sql!("CREATE TABLE t (n)")).await.unwrap();
    let options: SqliteConnectOptions = file.address().parse().unwrap();
    let other = options.busy_timeout(Duration::ZERO).connect().await;
    (database, other.unwrap())
}

async fn run(other: &mut SqliteConnection, text: &'static str) {
    sqlx::raw_sql(text).execute(other).await.unwrap();
}

#[test]
fn an_abandoned_statement_or_transaction_is_stopped_and_undone() {
    let file = TestDatabase::start(Engine::Sqlite);
    block_on(async {
        let (database, mut other) = two_users(&file).await;
        for (in_transaction, in_statement) in [(true, false), (true, true), (false, true)] {
            let mut lease = database.lease().await.unwrap();
            if in_transaction {
                lease.begin().await.unwrap();
                lease.execute(sql!(WRITE)).await.unwrap();
            }
            if in_statement {
                let endless = lease.execute(sql!(ENDLESS_WRITE));
                timeout(A_MOMENT, endless).await.unwrap_err();
            }
            drop(lease);
            let stopped = timeout(Duration::from_secs(30), database.quiesce());
            stopped.await.unwrap();
            run(&mut other, "BEGIN IMMEDIATE; COMMIT").await;
            assert_eq!(number(&database, COUNT).await, 0);
        }
    });
}

#[test]
fn a_write_waits_for_another_process_only_while_its_caller_does() {
    let file = TestDatabase::start(Engine::Sqlite);
    block_on(async {
        let (database, mut other) = two_users(&file).await;
        run(&mut other, "BEGIN IMMEDIATE").await;
        let waiting = database.execute(sql!(WRITE));
        timeout(A_MOMENT, waiting).await.unwrap_err();
        // A write would wait for twice as long.
        let stopped = timeout(Duration::from_secs(5), database.quiesce());
        stopped.await.unwrap();
        run(&mut other, "COMMIT").await;
        sleep(A_MOMENT).await;
        assert_eq!(number(&database, COUNT).await, 0);

        run(&mut other, "BEGIN IMMEDIATE").await;
        let release = async {
            sleep(A_MOMENT).await;
            run(&mut other, "COMMIT").await;
        };
        let (written, ()) = tokio::join!(database.execute(sql!(WRITE)), release);
        assert_eq!(written.unwrap(), 1);
    });
}

#[test]
fn quiescing_waits_for_a_lease_and_for_nothing_else() {
    let file = TestDatabase::start(Engine::Sqlite);
    block_on(async {
        let database = file.connect();
        let lease = database.transaction().await.unwrap();
        timeout(A_MOMENT, database.quiesce()).await.unwrap_err();
        lease.commit().await.unwrap();
        tokio::select! {
            biased;
            () = database.quiesce() => {}
            () = async {} => panic!("it had to wait"),
        }
    });
}
