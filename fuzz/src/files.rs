//! The operator's files: the policy and the manifest.

use std::fs;

use trapeze_policy::Policy;

use crate::folder;
use crate::input::{has, text};
use crate::target::Check;

/// Asserts that an error says where the fault is, and does not bury that in the file's text.
#[track_caller]
pub fn assert_is_clear(error: &str) {
    let has_place = error.contains(".toml:") || error.contains(".json:");
    assert!(has_place && error.len() < 20_000, "{error:.2000}");
}

/// A policy is refused with its place, or its labels form an order.
pub fn policy() -> impl Check {
    |input: &[u8]| {
        Policy::parse("policy.toml", &text(input))
            .map(|policy| assert_is_an_order(&policy))
            .map_err(|error| assert_is_clear(&error.to_string()))
            .is_ok()
    }
}

fn assert_is_an_order(policy: &Policy) {
    let read = |spelling: String| {
        let label = policy.label(&spelling).unwrap();
        assert_eq!(label.to_string(), spelling);
        label
    };
    let labels: Vec<_> = policy.declared().map(read).collect();
    let flows = |from, to| policy.flows_to(from, to);
    let (public, top) = (read("public".into()), policy.top());
    for (at, one) in labels.iter().enumerate() {
        assert!(flows(&public, one) && flows(one, &top), "{one}");
        for other in &labels[..at] {
            assert!(!(flows(one, other) && flows(other, one)), "{one}, {other}");
        }
    }
}

/// A manifest is refused with its place, or names only what it has.
pub fn manifest() -> impl Check {
    /// With one of these, a manifest could name a file outside its folder.
    const LEADS_OUT: [&str; 6] = ["\"/", "'/", "\n/", "..", "\\", "$"];
    let folder = folder::temporary();
    let write = move |name, text: &str| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().to_owned()
    };
    write("action.js", "function main() {}");
    write("policy.toml", include_str!("../seeds/policy.toml"));
    write("machine.json", include_str!("../seeds/machine.json"));
    move |input: &[u8]| {
        // With a NUL, it could be read as UTF-16.
        if LEADS_OUT.iter().any(|it| has(input, it)) || has(input, "\r/") || input.contains(&0) {
            return false;
        }
        let app = trapeze_application::load(&write("trapeze.toml", &text(input)));
        let Ok(app) = app.map_err(|error| assert_is_clear(&format!("{error:#}"))) else {
            return false;
        };
        let mut steps = app.sequences.values().flat_map(|it| &it.steps);
        assert!(steps.all(|step| app.actions.contains_key(step)));
        let mut consumers = app.outline.streams.values().flat_map(|it| &it.consumers);
        assert!(consumers.all(|name| app.outline.actions.contains(name)));
        true
    }
}
