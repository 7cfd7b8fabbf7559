//! Connections and locks, on real databases and behind a real pooler.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod crowds;
mod frozen;
mod locks;
mod opening;
mod pooler;

use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

/// Declares one test for each server, from a function that takes its engine.
#[macro_export]
macro_rules! on_every_server {
    ($($check:ident),* $(,)?) => {$(
        mod $check {
            use $crate::support::Engine;
            #[test]
            fn postgres() { super::$check(Engine::Postgres) }
            #[test]
            fn mariadb() { super::$check(Engine::MariaDb) }
        }
    )*};
}

async fn number(database: &Database, select: &'static str) -> i64 {
    let rows = database.fetch(sql!(select)).await.unwrap();
    rows[0].integer(0).unwrap()
}
