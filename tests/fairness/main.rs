//! What one user can take from the others, judged by order and counts. `benchmarks/run-fairness` has times.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod connections;
mod proxies;
