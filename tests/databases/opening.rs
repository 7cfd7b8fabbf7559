//! Failures to open a store, and first starts beside another release.

use std::time::Duration;

use sqlx::migrate::Migrate;
use sqlx::{Connection, MySqlConnection, PgConnection};
use tokio::time::timeout;
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use crate::on_every_server;
use crate::support::{Engine, TestDatabase, block_on};

pub fn is_unreachable(address: &str) -> bool {
    let database = Database::from_address(address).unwrap();
    let error = block_on(async { database.lease().await.unwrap_err() });
    eprintln!("{error}");
    error.is_unreachable()
}

fn only_a_server_that_is_away_is_unreachable(engine: Engine) {
    let mut server = TestDatabase::start(engine);
    let address = server.address();
    let (place, _) = address.split_once('?').unwrap();
    let verifying = match engine {
        Engine::Postgres => "verify-full",
        _ => "verify_identity",
    };
    server.query(
        "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        SELECT 999, 'future', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1",
    );
    for wrong in [
        address.replace(TestDatabase::PASSWORD, "wrong"),
        address.replace('?', "-absent?"),
        format!("{place}?sslmode={verifying}"),
        format!("{place}?sslmode={verifying}&ssl-ca=/absent.pem"),
        address.clone(),
    ] {
        assert!(!is_unreachable(&wrong), "{wrong}");
    }
    server.stop();
    assert!(is_unreachable(&address));
    let socket = match engine {
        Engine::Postgres => "host",
        _ => "socket",
    };
    assert!(is_unreachable(&format!("{address}&{socket}=/absent")));
}

#[test]
fn a_file_that_cannot_be_a_store_is_not_unreachable() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("text");
    std::fs::write(&file, "text ".repeat(1000)).unwrap();
    for path in [file.join("store.db"), file] {
        assert!(!is_unreachable(&format!("sqlite://{}", path.display())));
    }
}

/// The other takes its lock as the last release does.
fn a_first_start_waits_for_an_earlier_release(engine: Engine) {
    let server = TestDatabase::start(engine);
    block_on(async {
        let other: Box<dyn Send> = if engine == Engine::Postgres {
            let mut other = PgConnection::connect(&server.address()).await.unwrap();
            other.lock().await.unwrap();
            Box::new(other)
        } else {
            let mut other = MySqlConnection::connect(&server.address()).await.unwrap();
            let lock = sqlx::raw_sql("DO GET_LOCK(concat('trapeze ', md5(database())), 30)");
            lock.execute(&mut other).await.unwrap();
            Box::new(other)
        };
        let database = server.connect();
        let mut first = std::pin::pin!(database.fetch(sql!("SELECT * FROM facets")));
        assert!(timeout(Duration::from_secs(2), &mut first).await.is_err());
        drop(other);
        first.await.unwrap();
    });
}

on_every_server!(
    only_a_server_that_is_away_is_unreachable,
    a_first_start_waits_for_an_earlier_release
);
