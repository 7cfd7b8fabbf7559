//! What code in the sandbox can and cannot do: G1 to G4, G6, G7, G12 and G16.
#![cfg(test)]

#[path = "../probes/mod.rs"]
#[allow(dead_code, reason = "the image's test uses the rest")]
mod probes;
#[path = "../support/mod.rs"]
mod support;

mod clean_start;
mod connection;
mod control;
mod counters;
mod forbidden;
mod kernel;
mod memory_guard;
mod python;
mod secrets;
mod sockets;
