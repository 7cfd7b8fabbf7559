//! Secrets that come from files.

use std::path::Path;

use serde_json::json;

use crate::support::{Home, Output, POLICY, Running, assert_contains, assert_lacks};

const KEY: &str = "the-deployment-key-of-this-test-0123456789";
const LABEL: &str = "exports.main = async () => ({ at: await require('trapeze').label() })";

fn with(home: &Home, (name, value): (&str, &Path), arguments: &[&str]) -> Output {
    Output::of(home.command().env(name, value).args(arguments), b"")
}

#[test]
fn a_key_in_a_file_is_the_same_key_however_it_was_saved() {
    let proxy_home = Home::new().with_policy(POLICY);
    let proxy_home = proxy_home.with_variable("TRAPEZE_KEY", KEY);
    let proxy = proxy_home.action(LABEL, &[]);
    let (home, marked) = (
        Home::new().with_policy(POLICY),
        format!("\u{feff}{KEY}\r\n"),
    );
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [
        KEY.into(),
        format!("{KEY}\n").into(),
        marked.into_bytes(),
        utf16,
    ] {
        let file = home.write("key", saved);
        let token = with(
            &home,
            ("TRAPEZE_KEY_FILE", &file),
            &["token", "--label", "admin"],
        );
        let reply = proxy.run_as(&format!("Bearer {}", token.success()), json!({}));
        assert_eq!(reply.result(), json!({ "at": "admin" }));
    }
    assert!(!home.path("state/key").exists());
}

#[test]
fn the_stores_address_can_be_a_file() {
    let home = Home::new();
    let store = home.path("elsewhere.db");
    let file = home.write("address", format!("sqlite://{}\n", store.display()));
    with(&home, ("TRAPEZE_STORE_FILE", &file), &["user", "list"]).success();
    assert!(store.exists() && !home.path("state/store.db").exists());
}

#[test]
fn a_file_that_cannot_be_used_is_named_with_the_cause() {
    let home = Home::new().with_app(POLICY, "", &[]);
    let deploy = ["deploy", "app", "--dry-run"];
    for name in ["KEY", "OLD_KEYS", "STORE", "AUTH", "SMTP", "WEBHOOK"] {
        let (plain, variable) = (format!("TRAPEZE_{name}"), format!("TRAPEZE_{name}_FILE"));
        for (file, why) in [
            (home.path("missing"), "missing\": No such file"),
            (home.path("app"), "not a regular file"),
            (home.write("empty", " \r\n"), "it is empty"),
            (home.write("binary", b"\xff\0\x80"), "it is not text"),
            (KEY.into(), "No such file"),
        ] {
            let said = with(&home, (&variable, &file), &deploy).failure();
            assert_contains(&said, &format!("{variable}: "));
            assert_contains(&said, why);
            assert_lacks(&said, KEY);
        }
        let mut both = home.command();
        both.env(&plain, KEY).env(&variable, home.write("key", KEY));
        let said = Output::of(both.args(deploy), b"").failure();
        assert_contains(said, &format!("both {plain} and {variable}"));
    }
    for (text, why) in [("short", "TRAPEZE_KEY_FILE: "), ("a\nb", "several lines")] {
        let said = with(
            &home,
            ("TRAPEZE_KEY_FILE", &home.write("key", text)),
            &deploy,
        );
        assert_contains(said.failure(), why);
    }
}

#[test]
fn no_action_runs_where_it_could_read_such_a_file() {
    let home = Home::new();
    home.write("code/index.js", LABEL);
    home.write("shared/harmless", "");
    let run = ["run", "code", "--read", "shared"];
    let store = format!("sqlite://{}", home.path("store.db").display());
    for (name, text) in [
        ("TRAPEZE_KEY_FILE", KEY),
        ("TRAPEZE_OLD_KEYS_FILE", KEY),
        ("TRAPEZE_STORE_FILE", &store),
        ("TRAPEZE_AUTH_FILE", "a:b"),
        ("TRAPEZE_SMTP_FILE", "smtp://127.0.0.1:1"),
        ("TRAPEZE_WEBHOOK_FILE", "http://127.0.0.1:1"),
        ("AWS_SHARED_CREDENTIALS_FILE", "aws_secret_access_key = x"),
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "x"),
    ] {
        let link = home.path(name);
        std::os::unix::fs::symlink(home.write("shared/secret", text), &link).unwrap();
        let said = with(&home, (name, &link), &run).failure();
        assert_contains(said, &format!("set {name} to a file outside it"));
    }
    with(&home, ("TRAPEZE_KEY_FILE", &home.write("key", KEY)), &run).success();
    let in_the_code = with(
        &home,
        ("TRAPEZE_KEY_FILE", &home.write("code/key", KEY)),
        &run,
    );
    assert_contains(in_the_code.failure(), "could read the secret");
}

#[test]
fn the_relay_and_the_webhook_are_read_from_their_files() {
    let home = Home::new();
    home.write("label.js", LABEL);
    let file = home.write("secret", "ftp://swordfish\n");
    for (name, arguments, words) in [
        (
            "TRAPEZE_SMTP_FILE",
            ["run", "label.js"],
            "TRAPEZE_SMTP_FILE: expected smtp://",
        ),
        (
            "TRAPEZE_WEBHOOK_FILE",
            ["audit", "--follow"],
            "must be an HTTPS URL",
        ),
    ] {
        let said = with(&home, (name, &file), &arguments).failure();
        assert_contains(&said, words);
        assert_lacks(&said, "swordfish");
    }
}

#[test]
fn dev_takes_its_namespace_key_from_a_file_that_no_action_can_read() {
    let home = Home::new().with_app(POLICY, "", &[]);
    let file = home.write("private/auth", "an-id:the-key-in-the-file\n");
    let home = home.with_variable("TRAPEZE_AUTH_FILE", file.to_str().unwrap());
    let arguments = ["dev", "app", "--listen", "127.0.0.1:0"];
    let opened = with(&home, ("TRAPEZE_READ", &home.path("private")), &arguments);
    assert_contains(
        opened.failure(),
        "set TRAPEZE_AUTH_FILE to a file outside it",
    );

    let (_dev, address) = Running::start(home.command().args(arguments), "listening on ");
    let host = format!("http://{address}");
    home.trapeze(&["deploy", "app", "--apihost", &host])
        .success();
}
