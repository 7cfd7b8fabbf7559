//! The faceted store (G8), on SQLite, PostgreSQL and MariaDB.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod concurrency;
mod cost;
mod model;
mod quotas;
mod recovery;
mod schema;
mod servers;
mod shop;
mod tenants;

use trapeze_monitor::database::{Database, Dialect};
use trapeze_monitor::sql;
use trapeze_monitor::store::{Kind, Range, Store, Value};
use trapeze_policy::{Label, Policy};

const POLICY: &str = r#"
    [labels]
    members = ["client:{id}"]
    "client:{id}" = ["owner", "card:{id}"]
    "card:{id}" = ["visa"]
    owner = []
    visa = []
"#;

/// A direct message is below both of its users, so two scopes of one family overlap.
const TENANTS: &str = r#"
    edition = 2
    [labels]
    "doc:{org}/{doc}" = ["org:{org}"]
    "org:{org}" = ["member:{org}/{user}"]
    "user:{user}" = ["member:{org}/{user}", "dm:{user}/{b}", "dm:{a}/{user}"]
    "member:{org}/{user}" = ["admin:{org}"]
    "note:{org}/{team}/{user}" = ["lead:{org}/{team}", "member:{org}/{user}", "craft:{team}"]
    "lead:{org}/{team}" = ["admin:{org}"]
    "craft:{team}" = []
    "dm:{a}/{b}" = []
    "admin:{org}" = ["support"]
    support = []
"#;

fn policy() -> Policy {
    Policy::parse("policy.toml", POLICY).unwrap()
}

fn bytes(content: impl Into<Vec<u8>>) -> Value {
    Value {
        kind: Kind::Bytes,
        bytes: content.into().into(),
    }
}

/// The usage that has been kept up is what the migration counts from the rows.
async fn assert_counted(database: &Database) {
    let count = match database.dialect() {
        Dialect::Sqlite => {
            include_str!("../../monitor/src/database/migrations/sqlite/0008_count_usage.sql")
        }
        Dialect::Postgres => {
            include_str!("../../monitor/src/database/migrations/postgres/0007_count_usage.sql")
        }
        Dialect::MySql => {
            include_str!("../../monitor/src/database/migrations/mysql/0007_count_usage.sql")
        }
    };
    let store = Store(database.clone());
    let kept_up = store.usage().await.unwrap();
    for statement in count.split_terminator(";\n") {
        database.execute(sql!(statement)).await.unwrap();
    }
    assert_eq!(kept_up, store.usage().await.unwrap());
}

async fn entries(
    store: &Store,
    policy: &Policy,
    reader: &Label,
    prefix: &str,
) -> Vec<(String, Value)> {
    let permit = policy.read_store(reader);
    let mut listing = store.list(&permit, Range::starting_with(prefix), 100);
    let mut all = Vec::new();
    while let Some((key, value)) = listing.next().await.unwrap() {
        all.push((String::from_utf8(key).unwrap(), value));
    }
    all
}
