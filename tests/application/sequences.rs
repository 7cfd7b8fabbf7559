use serde_json::json;

use crate::support::{Dev, assert_contains, assert_lacks};
use crate::{ALICE, CARD};

/// It runs the first of its `steps`, and passes on the others.
const STEP: &str = "const t = require('trapeze');
exports.main = async ({ steps: [code, ...steps], seen = [] }) => {
  const result = await new (async () => {}).constructor('t', code)(t);
  return { steps, seen: [...seen, await t.label()], ...result };
};";

fn dev() -> Dev {
    let manifest = "[sequences.two]\nsteps = [\"step\", \"step\"]\n\
                    [sequences.three]\nsteps = [\"two\", \"step\"]";
    crate::dev(manifest, &[("step", STEP)])
}

#[test]
fn the_label_reaches_every_step_and_no_record_shows_what_passes_between_them() {
    let dev = dev();
    let steps = json!({ "steps": ["", "", ""] });
    let expected = json!({ "steps": [], "seen": [ALICE, ALICE, ALICE] });
    assert_eq!(dev.invoke(ALICE, "three", steps.clone()), expected);
    assert_eq!(
        dev.eval(ALICE, &format!("return t.invoke('three', {steps})")),
        expected
    );
    let firsts = dev.rest("GET", "activations?name=three.first&docs=true", &json!({}));
    let result = firsts.body[0]["response"]["result"].to_string();
    assert_contains(&result, "__trapeze");
    assert_lacks(&result, "alice");
}

#[test]
fn a_failure_ends_a_sequence() {
    let dev = dev();
    let steps = [
        "",
        "return { error: 'sold out' }",
        "await t.store.put('ran', 1)",
    ];
    let result = dev.invoke(ALICE, "three", json!({ "steps": steps }));
    assert_eq!(result, json!({ "error": "sold out" }));
    assert_eq!(dev.get(ALICE, "ran"), json!(null));
}

#[test]
fn after_a_raise_the_steps_go_on_and_the_caller_gets_only_the_fixed_answer() {
    let dev = dev();
    let raise = format!("await t.raiseLabel('{CARD}', {{ accepted: true }});");
    let keep = "await t.store.put('last', await t.label()); return { secret: 1 }";
    for (first, second) in [
        ("throw 1", ""),
        ("", "throw 1"),
        ("", "for (;;);"),
        ("", ""),
    ] {
        assert_eq!(dev.get(CARD, "last"), json!(null));
        let steps = json!({ "steps": [format!("{raise}{first}"), second, keep] });
        assert_eq!(
            dev.invoke(ALICE, "three", steps),
            json!({ "accepted": true })
        );
    }
    assert_eq!(dev.get(CARD, "last"), json!(CARD));
    assert_eq!(dev.get(ALICE, "last"), json!(null));
}
