//! The `/init` and `/run` contract, as OpenWhisk's invoker and its runtime test suites expect it.
//!
//! Comments number the upstream cases: B for `BasicActionRunnerTests`, N for the Node runtime's, D
//! for the docker skeleton's and E for the docker example's.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod built_in;
mod context;
mod failures;
mod field_reports;
mod modules;
mod native;
mod node_archives;
mod node_source;
mod protocol;
mod python;

use serde_json::{Value, json};
use support::{Home, MARKER, Proxy};

const NODE_ECHO: &str = "function main(params) { return params; }";
const NATIVE_ECHO: &str = "#!/bin/sh\ncat\n";
const ECHOES: [&str; 2] = [NODE_ECHO, NATIVE_ECHO];

/// Standard output and standard error without their markers, of which each must have `markers`.
#[track_caller]
fn logs(proxy: &Proxy, markers: usize) -> [String; 2] {
    assert_eq!(proxy.markers(), markers, "{}", proxy.log());
    [proxy.stdout(), proxy.stderr()].map(|text| text.replace(&format!("{MARKER}\n"), ""))
}

/// The result of one run, which must log nothing.
#[track_caller]
fn quiet_result(proxy: &Proxy) -> Value {
    let result = proxy.run(json!({})).result();
    assert_eq!(logs(proxy, 1), ["", ""]);
    result
}

#[track_caller]
fn source_result(code: &str) -> Value {
    quiet_result(&Home::new().action(code, &[]))
}

#[track_caller]
fn archive_result(main: &str, archive: &[u8]) -> Value {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    proxy.init_binary_at(main, archive).result();
    quiet_result(&proxy)
}
