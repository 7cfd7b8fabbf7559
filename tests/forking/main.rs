//! Node and Python actions run in forks of a template, or in new processes where a fork would not do.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod fallback;
mod features;
mod hostile;
mod python;
mod randomness;
mod reserve;
mod template;
mod warm_up;

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;

use serde_json::{Value, json};
use support::{Home, Proxy, assert_contains, assert_lacks};

const FALLBACK: &str = "trapeze: each activation gets a new process";
const SEEDS: &str =
    "trapeze: the action takes a random value, the time or its process id while it loads, in ";
const RUNS: usize = 4;

/// `load` runs at load and `run` for each request. Every copy of one template has the same `loadId`.
fn action(load: &str, run: &str) -> String {
    format!(
        "const loadId = String(performance.timeOrigin + performance.now());
        const fs = require('fs'), os = require('os'), crypto = require('crypto');
        {load};
        async function main(params) {{ return {{ loadId, value: await (async () => {{ {run} }})() }}; }}"
    )
}

/// The same in Python, where `run` is an expression.
fn python_action(load: &str, run: &str) -> String {
    format!(
        "import os, sys, time\nloaded = str(time.monotonic_ns())\n{load}\n\
         def main(params):\n    return {{'loadId': loaded, 'value': {run}}}\n"
    )
}

/// How many times the action was loaded for `RUNS` activations, and their values.
fn loads_and_values(proxy: &Proxy) -> (usize, Vec<Value>) {
    let results: Vec<Value> = (0..RUNS).map(|_| proxy.run(json!({})).result()).collect();
    let loads = distinct(results.iter().map(|result| &result["loadId"]));
    (
        loads,
        results
            .iter()
            .map(|result| result["value"].clone())
            .collect(),
    )
}

/// Gives a process a limit that nothing heeds, and returns the text by which `/proc/self/limits` shows it.
/// An action cannot know its real id.
fn mark(pid: nix::unistd::Pid) -> String {
    let limit = format!("987654{pid}");
    let mut prlimit = std::process::Command::new("prlimit");
    prlimit.args([format!("--pid={pid}"), format!("--locks={limit}")]);
    let owner = std::fs::metadata(format!("/proc/{pid}")).unwrap();
    let status = prlimit.uid(owner.uid()).gid(owner.gid()).status();
    assert!(status.unwrap().success());
    format!("{limit} ")
}

fn distinct<'a>(values: impl IntoIterator<Item = &'a Value>) -> usize {
    values
        .into_iter()
        .collect::<std::collections::HashSet<_>>()
        .len()
}

#[track_caller]
fn values_from_forks(proxy: &Proxy) -> Vec<Value> {
    let (loads, values) = loads_and_values(proxy);
    assert_lacks(proxy.stderr(), "trapeze:");
    assert_eq!(loads, 1);
    values
}

/// The values, and the places that the log's one line names as possible seeds.
#[track_caller]
fn values_and_seeds(proxy: &Proxy) -> (Vec<Value>, String) {
    let (loads, values) = loads_and_values(proxy);
    let log = proxy.stderr();
    assert_eq!((loads, log.matches("trapeze:").count()), (1, 1), "{log}");
    let (_, places) = log.split_once(SEEDS).expect(&log);
    (values, places.split(';').next().unwrap().into())
}

#[track_caller]
fn values_from_new_processes(proxy: &Proxy, reason: &str) -> Vec<Value> {
    let (loads, values) = loads_and_values(proxy);
    assert_eq!(loads, RUNS, "{reason}");
    assert_one_fallback_line(proxy, reason);
    values
}

#[track_caller]
fn assert_one_fallback_line(proxy: &Proxy, reason: &str) {
    let log = proxy.stderr();
    let lines: Vec<_> = log
        .lines()
        .filter(|line| line.starts_with(FALLBACK))
        .collect();
    assert_eq!(lines.len(), 1, "{log}");
    assert_contains(lines[0], reason);
}

/// A proxy for `code`, which can `require('./addon.node')`.
fn with_addon(home: &Home, source: &str, code: &str) -> Proxy {
    let addon = std::fs::read(support::compile_library(source)).unwrap();
    let index = format!("{code}\nexports.main = main;");
    let proxy = home.proxy(&[]);
    proxy
        .init_binary(&support::zip(&[
            ("index.js", index.into()),
            ("addon.node", addon),
        ]))
        .result();
    proxy
}
