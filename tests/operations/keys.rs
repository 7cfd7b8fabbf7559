//! `trapeze key`.

use std::fs;

use serde_json::json;

use crate::support::{Home, Output, assert_contains, assert_lacks};
use crate::{Action, BOB, home, s3};

fn register(home: &Home) {
    home.add_user("bob", BOB, "password").success();
    let add = [
        "user",
        "bucket",
        "add",
        "bob",
        "bobs",
        "--access-key-id",
        "id",
        "--endpoint",
        "http://127.0.0.1:1",
    ];
    Output::of(home.command().args(add), b"secret").success();
}

/// The label is checked only once the credentials have been opened.
fn opens_the_credentials(home: &Home) -> bool {
    let said = Action::new(home, "shop", &[]).run(
        "admin",
        "",
        &format!("return {}", s3("GET", "bobs/x", "''")),
    );
    said.to_string().contains("admin may not flow to user:bob")
}

#[test]
fn a_local_key_is_rotated_and_nothing_but_its_tokens_is_lost() {
    let home = home("");
    assert_contains(
        home.trapeze(&["key", "rotate"]).failure(),
        "there is no key",
    );
    register(&home);
    let (token, key) = (
        home.bearer(BOB),
        fs::read_to_string(home.path("state/key")).unwrap(),
    );
    for _ in 0..2 {
        let said = home.trapeze(&["key", "rotate"]).success();
        assert_contains(&said, "resealed: 1.");
        assert_lacks(said, key.trim());
    }
    let old_keys = fs::read_to_string(home.path("state/old-keys")).unwrap();
    assert_eq!(
        (old_keys.lines().count(), old_keys.ends_with(&key)),
        (2, true)
    );
    let refusal = Action::new(&home, "shop", &[])
        .proxy
        .run_as(&token, json!({}));
    assert_contains(refusal.error(200), "its signature is wrong");

    fs::remove_file(home.path("state/old-keys")).unwrap();
    assert!(opens_the_credentials(&home));
}

#[test]
fn a_key_in_the_environment_is_rotated_in_steps() {
    let home = home("");
    let [old, new] = [(); 2].map(|()| home.trapeze(&["key", "new"]).success());
    let home = home.with_variable("TRAPEZE_KEY", &old);
    register(&home);
    assert_contains(
        home.trapeze(&["key", "rotate"]).failure(),
        "TRAPEZE_OLD_KEYS",
    );

    let home = home.with_variable("TRAPEZE_KEY", new);
    assert!(!opens_the_credentials(&home));
    assert_contains(
        home.trapeze(&["key", "reseal"]).failure(),
        "no key opens the credentials of [\"bobs\"]",
    );
    let home = home.with_variable("TRAPEZE_OLD_KEYS", old);
    assert!(opens_the_credentials(&home));
    home.trapeze(&["key", "reseal"]).success();
    assert!(opens_the_credentials(
        &home.with_variable("TRAPEZE_OLD_KEYS", "")
    ));
}
