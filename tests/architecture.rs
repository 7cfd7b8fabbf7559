//! Checks that the source is laid out as docs/architecture.md and docs/request.md say.
#![cfg(test)]

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

const ARCHITECTURE: &str = include_str!("../docs/architecture.md");
const MAX_DECIDING_LINES: usize = 12_500;

/// These methods of `Policy` give a setting, and decide nothing about a label.
const SETTINGS: [&str; 11] = [
    "buckets",
    "changes_since",
    "clone",
    "edition",
    "email",
    "flows",
    "issuers",
    "logins",
    "quota",
    "retention",
    "total_quota",
];

/// These calls ask the policy's other types for a decision.
const THROUGH_A_VALUE: [&str; 7] = [
    ".anonymous_label(",
    ".label_for(",
    ".login_for(",
    ".url_for(",
    "granting.",
    "::unlabelled(",
    "permit.connect(",
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let within = |path: PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![path],
    };
    let is_source = |path: &PathBuf| {
        path.extension().is_some_and(|it| it == "rs") && !path.ends_with("tests.rs")
    };
    paths.flat_map(within).filter(is_source).collect()
}

/// Leaves out blank lines, comments and tests.
fn code(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap();
    let before_tests = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = before_tests.lines().map(str::trim);
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with("//"));
    lines.map(String::from).collect()
}

fn asks_for_a_decision(file: &Path) -> bool {
    let text = code(file).concat().replace("policy().", "policy.");
    let asks_the_policy = text.split("policy.").skip(1).any(|rest| {
        let (name, after) = rest.split_at(
            rest.find(|c: char| !c.is_alphanumeric() && c != '_')
                .unwrap(),
        );
        after.starts_with('(') && !SETTINGS.contains(&name)
    });
    asks_the_policy || THROUGH_A_VALUE.iter().any(|call| text.contains(call))
}

/// Gives the text between each pair of backticks.
fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// Gives each crate's folder, with the names of all that it depends on.
fn dependencies() -> Vec<(String, String, BTreeSet<String>)> {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo
        .args(["metadata", "--no-deps", "--format-version=1"])
        .output()
        .unwrap();
    let workspace: Value = serde_json::from_slice(&output.stdout).unwrap();
    let read = |package: &Value| {
        let manifest = Path::new(package["manifest_path"].as_str().unwrap());
        let folder = manifest.parent().unwrap().strip_prefix(root()).unwrap();
        let all = package["dependencies"].as_array().unwrap().iter();
        let names = all
            .filter(|it| it["kind"].is_null())
            .map(|it| it["name"].as_str().unwrap().into());
        (
            package["name"].as_str().unwrap().into(),
            folder.display().to_string(),
            names.collect(),
        )
    };
    workspace["packages"]
        .as_array()
        .unwrap()
        .iter()
        .map(read)
        .collect()
}

#[test]
fn the_listed_files_are_those_that_ask_for_a_decision_and_are_few_enough_to_read() {
    let (_, list) = ARCHITECTURE.split_once("| Subject | Files |").unwrap();
    let list = list.split("\n\n").next().unwrap();
    let listed: BTreeSet<_> = quoted(list)
        .map(|name| root().join("monitor/src").join(name))
        .collect();
    let mut asking = sources(&root().join("monitor/src"));
    asking.retain(|file| asks_for_a_decision(file));
    let asking = BTreeSet::from_iter(asking);
    let differences: Vec<_> = listed.symmetric_difference(&asking).collect();
    assert!(
        differences.is_empty(),
        "docs/architecture.md is wrong about {differences:#?}"
    );

    let count = |files: Vec<PathBuf>| files.iter().map(|it| code(it).len()).sum::<usize>();
    let (rules, askers) = (
        count(sources(&root().join("policy/src"))),
        count(Vec::from_iter(asking)),
    );
    assert!(
        rules + askers < MAX_DECIDING_LINES,
        "{rules} + {askers} lines"
    );
}

#[test]
fn adapters_and_the_worker_depend_on_no_database_client_key_or_policy() {
    let allowed = "trapeze-common trapeze-monitor-api trapeze-states aws-lc-rs base64 bytes crc-fast \
                   futures-util hex http-body-util httpdate hyper hyper-util md-5 percent-encoding serde \
                   serde_json thiserror tokio tokio-rustls url";
    let allowed: BTreeSet<_> = allowed.split(' ').map(String::from).collect();
    let mut crates = dependencies();
    crates.retain(|(_, folder, _)| folder == "adapters" || folder == "worker");
    assert_eq!(crates.len(), 2);
    for (name, _, uses) in crates {
        let others: Vec<_> = uses.difference(&allowed).collect();
        assert!(others.is_empty(), "{name} depends on {others:?}");
    }
}

#[test]
fn a_crate_depends_only_on_those_below_it_in_the_table() {
    let rows = ARCHITECTURE
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split_once("/` |"));
    let order: Vec<_> = rows
        .map(|(folder, _)| if folder == "src" { "" } else { folder })
        .collect();
    let mut crates = dependencies();
    crates.retain(|(name, ..)| name.starts_with("trapeze"));
    let place = |folder: &str| order.iter().position(|it| *it == folder).expect(folder);
    for (name, folder, uses) in &crates {
        for (used, its_folder, _) in crates.iter().filter(|it| uses.contains(&it.0)) {
            assert!(
                place(folder) < place(its_folder),
                "{name} depends on {used}"
            );
        }
    }
}

#[test]
fn every_source_file_that_the_guides_name_exists() {
    let mut count = 0;
    for page in ["architecture", "request", "adapters"] {
        let text = fs::read_to_string(root().join(format!("docs/{page}.md"))).unwrap();
        let prose: String = text.split("```").step_by(2).collect();
        // Shorter names are relative to a folder that the text has just given.
        let is_whole = |name: &&str| {
            let (folder, rest) = name.split_once('/').unwrap_or_default();
            let is_crate = !folder.is_empty() && root().join(folder).join("Cargo.toml").exists();
            is_crate && rest.contains('/')
        };
        for name in quoted(&prose).filter(is_whole) {
            assert!(root().join(name).exists(), "docs/{page}.md names {name}");
            count += 1;
        }
    }
    assert!(count > 40, "only {count} names were found");
}
