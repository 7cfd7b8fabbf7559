//! The image, started as OpenWhisk's invoker starts it. `scripts/test-image` builds it and runs this.
#![cfg(test)]

#[path = "../probes/mod.rs"]
#[allow(dead_code, reason = "the confinement test uses the rest")]
mod probes;
#[path = "../support/mod.rs"]
mod support;

mod actions;
mod confinement;
mod container;
mod counters;
mod derived;
mod docker;
mod gg;
mod memory;
mod scratch;
mod start;
