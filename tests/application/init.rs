//! The application that `trapeze init` writes, with its types and its own tests.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::*;
use crate::{ALICE, BOB};

#[test]
fn what_init_writes_works_and_replaces_nothing() {
    let home = Home::new();
    assert_contains(
        home.trapeze(&["init", "app"]).success(),
        "wrote app/trapeze.toml",
    );
    assert_contains(home.trapeze(&["init", "app"]).failure(), "already");
    home.trapeze(&["init", "my shop é"]).success();
    home.trapeze(&["policy", "check", "my shop é"]).success();
    let dev = home.dev(&[]);
    let notes = |user, query: &str| {
        let line = format!("GET /api/v1/web/guest/default/notes{query}");
        dev.http(&line, &[("Authorization", &dev.bearer(user))], b"")
            .body
    };
    notes(ALICE, "?text=buy+more+milk");
    let expected = json!({ "you": ALICE, "notes": ["buy more milk"], "words": 3 });
    eventually("the words are counted", || notes(ALICE, "") == expected);
    assert_eq!(
        notes(BOB, ""),
        json!({ "you": BOB, "notes": [], "words": 0 })
    );
}

#[test]
fn the_types_are_those_of_the_module_and_a_folder_keeps_its_editor_settings() {
    let home = Home::new();
    let own = home.write("app/jsconfig.json", "{}");
    let printed = home.trapeze(&["init", "app"]).success();
    assert_contains(printed, "kept your jsconfig.json");
    assert_eq!(fs::read_to_string(own).unwrap(), "{}");

    let types = fs::read_to_string(home.path("app/types/trapeze.d.ts")).unwrap();
    let declarations = include_str!("../../proxy/node/trapeze/index.d.ts");
    assert_contains(&types, declarations.split_once('\n').unwrap().1);
    assert_lacks(types, "<reference");
}

/// Runs `node` in the application's folder. `path` is all that it has on its PATH.
fn node(home: &Home, path: &str, arguments: &[&str]) -> Output {
    let mut node = home.command_of(Path::new("/bin/sh"));
    let script = r#"node=$(command -v node); PATH=$0; exec "$node" "$@""#;
    node.args(["-c", script, path]).args(arguments);
    Output::of(node.current_dir(home.path("app")), b"")
}

#[test]
fn its_tests_pass_on_a_store_of_their_own_and_fail_when_they_should() {
    // Trapeze would refuse this key and this policy, and would make this store.
    let home = Home::new();
    home.trapeze(&["init", "app"]).success();
    let store = home.path("real.db");
    let home = home
        .with_variable("TRAPEZE_STORE", format!("sqlite://{}", store.display()))
        .with_variable("TRAPEZE_KEY", "short")
        .with_variable("TRAPEZE_POLICY", "missing.toml");
    let binary = home.install(Path::new(env!("CARGO_BIN_EXE_trapeze")));
    let folder = binary.parent().unwrap().display();
    let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
    let all = ["--test", "--test-reporter=tap"];
    assert_contains(node(&home, &path, &all).success(), "# pass 2");
    assert!(!store.exists() && !home.path("state").exists());
    assert_eq!(fs::read_dir(home.path("tmp")).unwrap().count(), 0);

    let fails_with = |path: &str, message: &str| {
        let output = node(&home, path, &[all[0], all[1], "--test-name-pattern=draft"]);
        assert_contains(&output.stdout, message);
        output.failure();
    };
    fails_with("/nowhere", "`trapeze` command, which is not on the PATH");
    let broken = "exports.main = async () => { throw new Error('out of ink'); };";
    home.write("app/actions/drafts.js", broken);
    fails_with(&path, "out of ink");
    let policy = fs::read_to_string(home.path("app/policy.toml")).unwrap();
    home.write("app/policy.toml", policy + "[mistake]");
    fails_with(&path, "The application did not start");
}
