//! An action's `env` in the manifest.

use std::fs;

use serde_json::{Map, json};
use trapeze_monitor::application::{Application, BoundCharter, Charter};

use crate::ALICE;
use crate::support::*;

const KEY: &str = "the deployment key of this test, which is long enough";
const SHOW: &str = "const { TEXT, COUNT, RATIO, ON, AWS_REGION } = process.env;
const t = require('trapeze');
exports.main = async () => ({ env: [TEXT, COUNT, RATIO, ON, AWS_REGION], at: await t.label() });";
const ENV: &str = r#"env = { TEXT = "a \"é\"\n$b=c", COUNT = 3, RATIO = 0.5, ON = true, AWS_REGION = "eu-west-1" }"#;

fn pin(action: &str, digest: &str) -> String {
    format!("{POLICY}[declassifiers.{action}]\nhigh = 'admin'\nlow = 'public'\ndigest = {digest:?}")
}

#[test]
fn it_reaches_node_native_and_pinned_actions_on_dev_and_after_deploy() {
    let manifest = format!(
        "[actions.show]\ncode = 'show.js'\n{ENV}\n[actions.pinned]\ncode = 'show.js'\n{ENV}\n\
         [actions.native]\ncode = 'native.sh'\nenv = {{ MODE = 'one', LD_LIBRARY_PATH = 'lib' }}\n\
         [sequences.both]\nsteps = ['show']\n"
    );
    let home = Home::new().with_variable("TRAPEZE_KEY", KEY);
    let home = home.with_app(POLICY, &manifest, &[]);
    home.write("app/show.js", SHOW);
    let native = "#!/bin/sh\necho \"{\\\"env\\\": \\\"$MODE $LD_LIBRARY_PATH\\\"}\"\n";
    home.write("app/native.sh", native);
    let digest = home.trapeze(&["policy", "digest", "app/show.js"]).success();
    home.write("app/policy.toml", pin("pinned", &digest));
    let dev = home.dev(&[]);

    let env = json!(["a \"é\"\n$b=c", "3", "0.5", "true", "eu-west-1"]);
    for action in ["show", "both"] {
        let shown = dev.invoke(ALICE, action, json!({ "TEXT": "the caller's" }));
        assert_eq!(shown, json!({ "env": env, "at": ALICE }));
    }
    let lowered = dev.eval(ALICE, "return t.invoke('pinned', {})");
    assert_eq!(lowered, json!({ "env": env, "at": "public" }));
    assert_eq!(dev.invoke(ALICE, "native", json!({}))["env"], "one lib");
    assert_eq!(dev.eval(ALICE, "return 'TEXT' in process.env"), false);

    let text = fs::read_to_string(dev.home.path("app/trapeze.toml")).unwrap();
    let text = text.replace("'one'", "'two'") + "schedule = '@yearly'";
    dev.home.write("next/trapeze.toml", text);
    for file in ["eval.js", "show.js", "native.sh", "policy.toml"] {
        let [from, to] = ["app", "next"].map(|folder| dev.home.path(folder).join(file));
        fs::copy(from, to).unwrap();
    }
    let steps = Output::of(&mut dev.command(&["deploy", "next"]), b"").success();
    let updates = Vec::from_iter(steps.lines().filter(|it| it.starts_with("update")));
    assert_eq!(updates, ["update native"]);
    assert_eq!(dev.invoke(ALICE, "native", json!({}))["env"], "two lib");

    let text = format!("name = 'test'\n[actions.a]\ncode = 'show.js'\nenv.A = 'x{KEY}'");
    dev.home.write("next/trapeze.toml", text);
    dev.home.write("next/policy.toml", POLICY);
    let said = Output::of(&mut dev.command(&["deploy", "next"]), b"").failure();
    assert_contains(&said, "its env holds the deployment key");
    assert_lacks(&said, KEY);
}

/// The digest of an action covers this text.
#[test]
fn a_charter_without_it_is_written_as_it_always_was() {
    let charter = Charter {
        application: Application::default(),
        policy: None,
        action: "a".into(),
        sequence: None,
    };
    let mut old = json!(charter);
    old["parameters"] = Map::new().into();
    let opened: BoundCharter = serde_json::from_value(old.clone()).unwrap();
    assert_eq!(json!(opened), old);
}

#[test]
fn a_bad_variable_is_refused_with_its_place() {
    let pinned = pin("eval", &format!("sha256:{}", "0".repeat(64)));
    let large = format!("A = '{}'", "a".repeat(64 * 1024));
    for (policy, variable, column, why) in [
        (POLICY, "'A=B' = 1", 9, "not a variable's name"),
        (POLICY, "'' = 1", 9, "not a variable's name"),
        (POLICY, "TRAPEZE_API = 1", 9, "the runtime's own"),
        (POLICY, "__OW_API_HOST = 1", 9, "the runtime's own"),
        (POLICY, "A = [1]", 13, "text, a number or a flag"),
        (POLICY, "A = \"\\u0000\"", 13, "U+0000"),
        (POLICY, &large, 1, "may take 65536"),
        (&pinned, "LD_PRELOAD = 'a'", 9, "what code it runs"),
        (
            &pinned,
            "NODE_ENV = 1, NODE_OPTIONS = 1",
            23,
            "what code it runs",
        ),
        (&pinned, "https_proxy = 'a'", 9, "how it connects"),
    ] {
        let home = Home::new().with_app(policy, &format!("env = {{ {variable} }}"), &[]);
        let said = home.trapeze(&["policy", "check", "app"]).failure();
        assert_contains(&said, &format!("app/trapeze.toml:4:{column}"));
        assert_contains(&said, why);
    }
}
