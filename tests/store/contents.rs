//! Makes values, and looks at what a store holds.

use trapeze_monitor::database::{Database, Dialect};
use trapeze_monitor::sql;
use trapeze_monitor::store::{Kind, Range, Store, Value};
use trapeze_policy::{Label, Policy};

pub fn bytes(content: impl Into<Vec<u8>>) -> Value {
    Value {
        kind: Kind::Bytes,
        bytes: content.into().into(),
    }
}

/// The usage that has been kept up is what the migration counts from the rows.
pub async fn assert_counted(database: &Database) {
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

pub async fn entries(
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
