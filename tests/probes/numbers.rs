//! Drives `numbers.c` and `races.c`, wherever the proxy runs (G16).

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Action;
use crate::support::Client;

pub const NUMBERS: &str = "tests/probes/numbers.c";
pub const RACES: &str = "tests/probes/races.c";

/// Outside the sandbox, a busy program moves at least the numbers with these names.
#[rustfmt::skip]
const MOVED: [&str; 25] = [
    "pipe", "socket", "TCP socket", "link of a descriptor", "cookie", "maps", "own ids", "set_tid_address", "self",
    "clock", "thread", "threads", "thread-self", "clone", "wait", "handler", "sigwaitinfo", "signalfd", "futex",
    "lock", "peer", "credentials", "status", "stat", "/proc/stat",
];

/// Returns the lines that only one of two reports has, or has in another place.
fn differences(one: &Value, other: &Value) -> Vec<String> {
    let [one, other] = [one, other].map(|report| report.as_array().unwrap());
    let pairs = one.iter().zip(other).filter(|(a, b)| a != b);
    let mut lines = Vec::from_iter(pairs.map(|(a, b)| format!("{} | {b}", a.as_str().unwrap())));
    if one.len() != other.len() {
        lines.push(format!("lines: {} | {}", one.len(), other.len()));
    }
    lines
}

/// Has Eve report every number after Bob has been idle, and after he has been busy. The two headers are theirs.
pub fn check_numbers(proxy: &Client, action: Action, [eve, bob]: [&str; 2]) {
    action.init(proxy, NUMBERS);
    let report_after = |work: &str| {
        proxy.run_as(bob, json!({ "do": work })).result();
        proxy.run_as(eve, json!({ "do": "report" })).result()
    };
    let after_idle = report_after("idle");
    assert!(after_idle.as_array().unwrap().len() > 200, "{after_idle}");
    for _ in 0..2 {
        let moved = differences(&after_idle, &report_after("busy"));
        assert!(moved.is_empty(), "{action:?}: {moved:#?}");
    }
}

/// Shows that the report would have told. `bare` runs the program outside the sandbox, in an empty `TMPDIR`.
pub fn check_control(bare: impl Fn(&str) -> Value) {
    let before = bare("report");
    bare("busy");
    let after = bare("report");
    let of = |report: &Value, name: &str| -> BTreeSet<String> {
        let lines = report.as_array().unwrap().iter().filter_map(Value::as_str);
        let named = lines.filter(|line| line.starts_with(&format!("{name}: ")));
        named.map(Into::into).collect()
    };
    let still = MOVED
        .iter()
        .filter(|name| of(&before, name) == of(&after, name));
    assert_eq!(Vec::from_iter(still), [] as [&&str; 0]);
}

pub fn check_races(proxy: &Client) {
    Action::Native.init(proxy, RACES);
    let report = proxy.run(json!({})).result();
    assert_eq!(report["won"], json!([]));
    let own = report["own"].as_i64().unwrap()..=report["last"].as_i64().unwrap();
    let seen = report["seen"].as_array().unwrap();
    assert!(
        !seen.is_empty() && *own.start() == 2 && *own.end() < 120,
        "{report}"
    );
    assert!(
        seen.iter().all(|id| own.contains(&id.as_i64().unwrap())),
        "{report}"
    );
}
