//! The subcommands, and the store as an action sees it.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod doctor;
mod doctor_openwhisk;
mod durability;
mod policy;
mod run;
mod secret_files;
mod state;
mod store_http;
mod store_node;
mod token;
mod user;

use serde_json::Value;
use support::{Home, Host, POLICY};

const NOTES: &str = include_str!("../../examples/notes/notes.js");

/// With the usual policy: one for whoever runs the tests, and one for a user who is not root.
fn homes() -> [Home; 2] {
    [Host::USUAL, Host::NOT_ROOT].map(|host| Home::on(host).with_policy(POLICY))
}

/// What `trapeze run` prints when it succeeds.
#[track_caller]
fn result_of(home: &Home, arguments: &[&str]) -> Value {
    let printed = home.trapeze(&[&["run"], arguments].concat()).success();
    serde_json::from_str(&printed).unwrap()
}
