//! The crowd at full size, which needs several gigabytes: `cargo test --test five_hundred`.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod frozen;

use support::{Engine, TestDatabase};

#[test]
fn five_hundred_proxies_are_served_by_a_default_postgres() {
    frozen::serve_frozen_proxies(&TestDatabase::start_with(Engine::Postgres, &[]), 500);
}
