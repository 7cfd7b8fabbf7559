//! Runs generated programs with two secrets, and requires that no label which may not read the secret
//! can tell the runs apart. docs/evidence.md has the method.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod application;
mod coverage;
mod declassifier;
mod deployment;
mod generator;
mod random;
mod recorder;
mod search;
mod setting;
mod shrink;
mod tenants;
mod themes;
mod twins;
mod view;
mod workflows;
mod world;

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use search::{Findings, Leak};
use setting::Setting;
use twins::Twins;

const USUAL_SEED: u64 = 1;
const USUAL_CASES: usize = 240;
/// For each so many cases of edition 1, edition 2 has one more policy.
const CASES_PER_POLICY_OF_EDITION_2: usize = 120;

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
        // Shrinking takes minutes, and scripts/test-planted-leaks has no use for its result.
        let shrinks = variable("NONINTERFERENCE_SHRINK").unwrap_or(true);
        let last = &leak.cases[leak.cases.len() - 1];
        assert!(shrinks, "Not shrunk:\n{}", line(&leak.setting, last));
        panic!("{}", shrunk(leak));
    }
    print_summary(seed, &findings);
    assert!(findings.cases >= cases && findings.on_postgres > 0);
    assert!(
        findings.is_steered(),
        "the secret steers too few programs for their equality to mean much"
    );
    let missing = findings.coverage.missing();
    assert!(missing.is_empty(), "{missing:?} are not exercised");
}

#[test]
fn generated_programs_of_edition_2_keep_its_rules_and_the_secret() {
    let seed = variable("NONINTERFERENCE_SEED").unwrap_or(USUAL_SEED);
    let cases = variable("NONINTERFERENCE_PROGRAMS").unwrap_or(USUAL_CASES);
    let theme: Option<String> = variable("NONINTERFERENCE_THEME");
    let policies = cases.div_ceil(CASES_PER_POLICY_OF_EDITION_2);
    let findings = tenants::search(seed, policies, theme.as_deref());
    if let Some(leak) = &findings.leak {
        panic!(
            "Seed {seed} leaks after {} programs:\n{leak}",
            findings.cases
        );
    }
    println!("{findings}Seed {seed}: no leak under {policies} policies of edition 2.");
    assert!(findings.cases > 0, "there is no theme {theme:?}");
    if theme.is_none() {
        assert!(
            findings.steered * 2 >= findings.cases,
            "the secret steers too few programs for their equality to mean much"
        );
        let missing = findings.missing();
        assert!(
            missing.is_empty(),
            "{missing:?} were not both allowed and refused"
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
    format!("{verdict}:\n{}", line(&setting, &case))
}

/// Gives a case as a line for `regressions.jsonl`.
fn line(setting: &Setting, case: &[Value]) -> Value {
    serde_json::json!(Regression {
        leak: "NAME".into(),
        setting: setting.clone(),
        case: case.into(),
    })
}

fn print_summary(seed: u64, findings: &Findings) {
    print!("{}", findings.coverage);
    println!(
        "Seed {seed}: no leak in {} programs under {} policies. {} ran on PostgreSQL, and {} were cut short by a lost race.",
        findings.cases, findings.policies, findings.on_postgres, findings.cut_short
    );
    println!(
        "The secret's readers see a difference in {} of {}.",
        findings.steered, findings.controls
    );
}
