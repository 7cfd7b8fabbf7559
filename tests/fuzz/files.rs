//! The policy and the manifest.

use std::fs;

use trapeze_policy::Policy;

use crate::harness::{fuzz, inputs};

const POLICY: &str = include_str!("seeds/policy.toml");
const MANIFEST: &str = include_str!("seeds/trapeze.toml");
const WORDS: &str = "true|false|[]|{}|[[|]]|\"\"\"|'''|#|\\u0000|\\n|1979-05-27T07:32:00Z|nan|0x10|\
    public|top|{id}|:{id}|*.|://|@|/|99999999999999999999h|18446744073709551615s 999999999ns 1ns|0s|1TB|.first";

/// It says where the fault is, and does not bury that in the file's text.
#[track_caller]
fn assert_is_clear(error: &str) {
    assert!(
        error.contains(".toml:") || error.contains(".json:"),
        "{error:.2000}"
    );
    assert!(error.len() < 20_000, "{error:.2000}");
}

#[test]
fn a_policy_is_refused_with_its_place_or_is_an_order() {
    Policy::parse("policy.toml", POLICY).unwrap();
    let labels_alone = POLICY.split_once("[logs]").unwrap().0;
    let valid = vec![POLICY.into(), labels_alone.into()];
    fuzz(inputs(valid, WORDS), |input| {
        Policy::parse("policy.toml", &input.text())
            .map(|policy| assert_is_an_order(&policy))
            .map_err(|error| assert_is_clear(&error.to_string()))
            .is_ok()
    });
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

#[test]
fn a_manifest_is_refused_with_its_place_or_names_only_what_it_has() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("action.js", "function main() {}");
    write("policy.toml", POLICY);
    write("machine.json", include_str!("seeds/machine.json"));
    let load = |manifest: &str| {
        write("trapeze.toml", manifest);
        trapeze_application::load(folder.path())
    };
    load(MANIFEST).unwrap();
    fuzz(inputs(vec![MANIFEST.into()], WORDS), |input| {
        let app = load(&input.text()).map_err(|error| assert_is_clear(&format!("{error:#}")));
        let Ok(app) = app else { return false };
        let mut steps = app.sequences.values().flat_map(|it| &it.steps);
        assert!(steps.all(|step| app.actions.contains_key(step)));
        let mut consumers = app.outline.streams.values().flat_map(|it| &it.consumers);
        assert!(consumers.all(|name| app.outline.actions.contains(name)));
        true
    });
}
