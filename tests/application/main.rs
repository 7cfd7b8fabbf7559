//! Applications on `trapeze dev`: calls, sequences, declassifiers, the manifest and deployment.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod calls;
mod declassifiers;
mod deploy;
mod dev;
mod env;
mod envelopes;
mod init;
mod manifest;
mod python;
mod schedules;
mod sequences;
mod tenants;
mod warm_up;
mod web;

use support::{Dev, Home, POLICY};

const ALICE: &str = "user:alice";
const BOB: &str = "user:bob";
const CARD: &str = "card:alice";

fn dev(manifest: &str, actions: &[(&str, &str)]) -> Dev {
    Home::new().with_app(POLICY, manifest, actions).dev(&[])
}
