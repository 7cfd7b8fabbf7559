//! The faceted store (G8), on SQLite, PostgreSQL and MariaDB.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod concurrency;
mod cost;
mod model;
mod schema;
mod servers;

use trapeze_adapters::store::{Kind, Range, Store, Value};
use trapeze_policy::{Label, Policy};

const POLICY: &str = r#"
    [labels]
    members = ["client:{id}"]
    "client:{id}" = ["owner", "card:{id}"]
    "card:{id}" = ["visa"]
    owner = []
    visa = []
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
