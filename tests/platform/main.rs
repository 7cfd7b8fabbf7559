//! What must hold on a platform that pauses and removes containers, loses activations and runs out of room.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod bound;
mod calls;
mod effects;
mod gateway;
mod owed;
mod sink;
mod store_down;
mod web;

use serde_json::{Value, json};
use support::{Dev, Proxy};

const BOB: &str = "user:bob";
const SECRET: &str = "the deployment key of this test, which is long enough";

/// Sends `proxy` the `/init` that an invoker would, for an action that `dev` has.
#[track_caller]
fn init_like(dev: &Dev, name: &str, proxy: &Proxy, env: Value) {
    let action = dev.rest("GET", &format!("actions/{name}"), &json!({}));
    let mut fields = action.body["exec"].clone();
    (fields["name"], fields["env"]) = (name.into(), env);
    proxy.init_with(fields).result();
}
