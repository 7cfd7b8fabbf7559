//! G16 where no namespace helps.

use serde_json::{Value, json};

use crate::container::{Container, NOBODY, ROOT};
use crate::probes::{Action, numbers};
use crate::support::Home;

const LEAKS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/leaks");

/// Starts a container with the edition 1 policy of the leaks' example, and gives headers for Eve, Bob and `top`.
fn start(home: &Home) -> (Container, [String; 3]) {
    for name in ["policy.toml", "actions.js", "counter.js"] {
        home.write(name, std::fs::read(format!("{LEAKS}/{name}")).unwrap());
    }
    let container = Container::start(&[
        &format!("--volume={}:/run/given:ro", home.path("").display()),
        "--env=TRAPEZE_POLICY=/run/given/policy.toml",
        "--env=TRAPEZE_KEY=a-secret-of-more-than-thirty-two-bytes",
    ]);
    let token = |label| container.output(ROOT, &["trapeze", "token", "--label", label]);
    let headers = ["user:eve", "user:bob", "top"].map(|label| format!("Bearer {}", token(label)));
    (container, headers)
}

#[test]
fn every_number_is_the_same_after_an_idle_and_a_busy_activation() {
    let home = Home::new();
    let (container, [eve, bob, _]) = start(&home);
    numbers::check_numbers(&container.client(), Action::Native, [&eve, &bob]);
}

#[test]
fn a_second_thread_sees_no_real_id_and_slips_no_argument_past_the_supervisor() {
    numbers::check_races(&Container::start(&[]).client());
}

#[test]
fn process_ids_spell_nothing() {
    const SECRET: &str = "000101100000001011";
    let home = Home::new();
    let (container, [eve, bob, top]) = start(&home);
    let proxy = container.client();
    let actions = std::fs::read_to_string(home.path("actions.js")).unwrap();
    let code = actions + "exports.main = (given) => exports[given.action](given);";
    proxy.init(&code).result();
    proxy
        .run_as(&bob, json!({ "action": "keep", "secret": SECRET }))
        .result();
    let spell = |from| {
        let request = json!({ "action": "spell", "to": "top", "from": from });
        proxy.run_as(&eve, request).result()["pid"].take()
    };
    assert_eq!(
        [18, 0, 6, 12, 18].map(spell),
        [(); 5].map(|()| Value::from(1000))
    );
    let spelt = proxy.run_as(&top, json!({ "action": "spelt" })).result();
    let expected = [("0", "5"), ("12", "11"), ("18", "0"), ("6", "32")];
    assert_eq!(
        spelt["spelt"],
        json!(expected.map(|(from, count)| [format!("spelt/{from}"), count.into()]))
    );

    // The proxy is idle, so nothing else moves the container's counter.
    let control = ["node", "/run/given/counter.js", SECRET];
    assert_eq!(container.output(NOBODY, &control), SECRET);
}
