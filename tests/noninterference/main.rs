//! Runs generated programs with two secrets, and requires that no label which may not read the secret
//! can tell the runs apart. docs/evidence.md has the method.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod application;
mod generator;
mod random;
mod recorder;
mod search;
mod setting;
mod shrink;
mod themes;
mod twins;
mod view;
mod world;

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use search::{Findings, Leak};
use setting::Setting;
use twins::Twins;

const USUAL_SEED: u64 = 1;
const USUAL_CASES: usize = 200;
/// What shows that work which was set off has arrived.
const ARRIVALS: [&str; 6] = ["answer", "consume", "token", "resume", "mailbox", "server"];

/// A line of `regressions.jsonl`.
#[derive(Serialize, Deserialize)]
struct Regression {
    leak: String,
    setting: Setting,
    case: Vec<Value>,
}

#[test]
fn generated_programs_show_observers_nothing_of_the_secret() {
    let seed = variable("NONINTERFERENCE_SEED").unwrap_or(USUAL_SEED);
    let cases = variable("NONINTERFERENCE_PROGRAMS").unwrap_or(USUAL_CASES);
    let mut findings = search::search(seed, cases);
    if let Some(leak) = findings.leak.take() {
        eprintln!(
            "Seed {seed} leaks after {} programs:\n{}",
            leak.after, leak.difference
        );
        panic!("{}", shrunk(leak));
    }
    print_summary(seed, &findings);
    assert_eq!(findings.cases, cases);
    assert!(
        findings.steered * 5 >= findings.controls,
        "the secret steers too few programs for their equality to mean much"
    );
    for kind in themes::operations().chain(ARRIVALS) {
        let uses = findings.uses.get(kind).copied().unwrap_or_default();
        // Only raised code loops.
        let is_seen = uses.visible > 0 || kind == "loop";
        // A read at a hidden label cannot show.
        let is_read = themes::THEMES.iter().any(|it| it.reads.contains(&kind));
        assert!(
            is_seen && (uses.hidden > 0 || is_read) && uses.succeeded > 0,
            "{kind} is not exercised: {uses:?}"
        );
    }
}

#[test]
fn cases_that_have_shown_a_leak_show_none() {
    let lines = include_str!("regressions.jsonl").lines();
    let mut left: Vec<Regression> = lines.map(|it| serde_json::from_str(it).unwrap()).collect();
    assert!(!left.is_empty());
    let mut leaks = Vec::new();
    while let Some(setting) = left.first().map(|it| it.setting.clone()) {
        let mut twins = Twins::start(&setting);
        for Regression { leak, case, .. } in left.extract_if(.., |it| it.setting == setting) {
            leaks.extend(twins.leak(&case).map(|it| format!("{leak}:\n{it}")));
        }
    }
    assert!(leaks.is_empty(), "{}", leaks.join("\n\n"));
}

fn variable<T: FromStr<Err: std::fmt::Debug>>(name: &str) -> Option<T> {
    Some(std::env::var(name).ok()?.parse().expect(name))
}

fn shrunk(Leak { setting, cases, .. }: Leak) -> String {
    // An earlier case may have left the difference that the last one saw.
    let mut tails = [1, 2, cases.len()].into_iter();
    let small = tails.find_map(|length| {
        let tail = &cases[cases.len().saturating_sub(length)..];
        shrink::shrink(&setting, &tail.concat())
    });
    let (verdict, case) = match small {
        Some(case) => ("Shrunk, for regressions.jsonl", case),
        None => ("It does not repeat", cases[cases.len() - 1].clone()),
    };
    let regression = Regression {
        leak: "NAME".into(),
        setting,
        case,
    };
    format!("{verdict}:\n{}", serde_json::json!(regression))
}

fn print_summary(seed: u64, findings: &Findings) {
    println!(
        "{:<18} {:>8} {:>8} {:>9}",
        "", "visible", "hidden", "succeeded"
    );
    for (kind, uses) in &findings.uses {
        let (visible, hidden, succeeded) = (uses.visible, uses.hidden, uses.succeeded);
        println!("{kind:<18} {visible:>8} {hidden:>8} {succeeded:>9}");
    }
    println!(
        "Seed {seed}: no leak in {} programs under {} policies. The secret's readers see a difference in {} of {}.",
        findings.cases, findings.policies, findings.steered, findings.controls
    );
}
