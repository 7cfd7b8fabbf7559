//! The faceted store (G8), on SQLite, PostgreSQL and MariaDB.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod concurrency;
mod contents;
mod cost;
mod quotas;
mod recovery;
mod schema;
mod servers;
mod shop;
mod tenants;
mod wide;

use contents::{assert_counted, bytes, entries};
use trapeze_policy::Policy;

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
