//! `trapeze deploy`, against the REST routes of a `trapeze dev` that has no actions of its own.

use std::fs;

use serde_json::{Value, json};

use crate::ALICE;
use crate::support::*;

const SECRET: &str = "the deployment key of this test, which is long enough";
const MANIFEST: &str = r#"
name = "shop"
[actions.eval]
code = "eval.js"
web = true
timeout = "10s"
[actions.folder]
code = "folder"
[sequences.both]
steps = ["eval", "folder"]
"#;

fn platform() -> Dev {
    let home = Home::new().with_variable("TRAPEZE_KEY", SECRET);
    home.write("app/trapeze.toml", "name = \"empty\"");
    home.write("app/policy.toml", POLICY);
    home.write("shop/trapeze.toml", MANIFEST);
    home.write("shop/policy.toml", POLICY);
    home.write("shop/eval.js", EVAL);
    home.write(
        "shop/folder/index.js",
        "exports.main = (p) => ({ ...p, n: require('./n') })",
    );
    home.write("shop/folder/n.json", "1");
    home.dev(&[])
}

/// It finds the host as `wsk` would.
fn deploy(dev: &Dev, options: &[&str]) -> Output {
    fs::copy(
        dev.home.path("state/dev.wskprops"),
        dev.home.path(".wskprops"),
    )
    .unwrap();
    dev.home.trapeze(&[&["deploy", "shop"], options].concat())
}

fn changes(output: Output) -> String {
    let text = output.success();
    let lines = text
        .lines()
        .filter(|line| !line.starts_with("keep") && !line.ends_with('.'));
    lines.collect::<Vec<_>>().join(", ")
}

fn action(dev: &Dev, name: &str) -> Value {
    dev.rest("GET", &format!("actions/{name}"), &json!({})).body
}

#[test]
fn it_installs_what_has_changed_and_can_be_repeated() {
    let dev = platform();
    let all = "create eval, create both.first, create folder, create both";
    assert_eq!(changes(deploy(&dev, &["--dry-run"])), all);
    assert_eq!(dev.rest("GET", "actions", &json!({})).body, json!([]));
    assert_eq!(changes(deploy(&dev, &[])), all);
    let both = || {
        dev.invoke(ALICE, "both", json!({ "code": "return t.invoke('eval', { code: 'return { at: await t.label() }' })" }))
    };
    assert_eq!(both(), json!({ "at": ALICE, "n": 1 }));
    assert_eq!(changes(deploy(&dev, &[])), "");

    dev.home.write("shop/folder/n.json", "2");
    assert_eq!(changes(deploy(&dev, &[])), "update folder");
    assert_eq!(both()["n"], 2);
    dev.home.write(
        "shop/trapeze.toml",
        MANIFEST.split("[sequences").next().unwrap(),
    );
    let fewer = "update eval, update folder, delete both, delete both.first";
    assert_eq!(changes(deploy(&dev, &[])), fewer);
}

#[test]
fn an_action_has_its_runtime_and_annotations_and_no_secret() {
    let dev = platform();
    deploy(&dev, &[]).success();
    let eval = action(&dev, "eval");
    assert!(
        eval["exec"]["kind"]
            .as_str()
            .unwrap()
            .starts_with("trapeze:")
    );
    assert_eq!(eval["limits"]["timeout"], 10_000);
    for key in ["web-export", "final", "provide-api-key"] {
        let annotations = eval["annotations"].as_array().unwrap();
        assert!(
            annotations.contains(&json!({ "key": key, "value": true })),
            "{key}"
        );
    }
    for secret in [SECRET, NAMESPACE_KEY, "card:{id}"] {
        assert_lacks(eval.to_string(), secret);
    }
    deploy(&dev, &["--docker", "example/trapeze:1"]).success();
    let exec = action(&dev, "eval")["exec"].take();
    assert_eq!(
        [&exec["kind"], &exec["image"]],
        ["blackbox", "example/trapeze:1"]
    );
}

#[test]
fn an_image_that_must_be_pulled_at_each_start_gets_a_warning() {
    let dev = platform();
    for (image, is_pulled) in [
        ("trapeze", true),
        ("example/trapeze:latest", true),
        ("registry.example:5000/trapeze", true),
        ("registry.example:5000/trapeze:1", false),
    ] {
        let said = deploy(&dev, &["--dry-run", "--docker", image]).stderr;
        assert_eq!(said.contains("must pull"), is_pulled, "{image}: {said}");
    }
}

#[test]
fn code_that_holds_a_secret_is_refused_before_anything_changes() {
    let dev = platform();
    for (file, content, why) in [
        ("shop/folder/.env", "A=1", "a place for secrets"),
        (
            "shop/folder/settings.js",
            SECRET,
            "holds the deployment key",
        ),
        (
            "shop/folder/settings.js",
            NAMESPACE_KEY,
            "holds the namespace key",
        ),
    ] {
        let path = dev.home.write(file, content);
        let said = deploy(&dev, &[]).failure();
        assert_contains(&said, why);
        assert_lacks(&said, SECRET);
        fs::remove_file(path).unwrap();
    }
    assert_eq!(dev.rest("GET", "actions", &json!({})).body, json!([]));
}

#[test]
fn somebody_elses_action_is_replaced_only_by_force() {
    let dev = platform();
    let theirs = json!({ "exec": { "kind": "nodejs:20", "code": "function main() {}" } });
    for name in ["folder", "unrelated"] {
        assert_eq!(
            dev.rest("PUT", &format!("actions/{name}"), &theirs).status,
            200
        );
    }
    assert_contains(deploy(&dev, &[]).failure(), "--force");
    assert_contains(changes(deploy(&dev, &["--force"])), "update folder");
    assert_eq!(action(&dev, "unrelated")["version"], "0.0.1");
}

#[test]
fn a_missing_or_wrong_host_or_key_is_named() {
    let dev = platform();
    assert_contains(dev.home.trapeze(&["deploy", "shop"]).failure(), "--apihost");
    assert_contains(
        dev.home.trapeze(&["deploy", "shop", "--dry-run"]).success(),
        "create eval",
    );
    assert_contains(
        deploy(&dev, &["--auth", "a:b"]).failure(),
        "refuses the namespace key",
    );
    let closed = format!("http://127.0.0.1:{}", free_port());
    assert_contains(
        deploy(&dev, &["--apihost", &closed]).failure(),
        "for another host",
    );
    let unreachable = deploy(&dev, &["--apihost", &closed, "--auth", "a:b"]);
    assert_contains(unreachable.failure(), "cannot reach OpenWhisk");
}

#[test]
fn a_host_with_a_password_in_it_is_refused_and_not_printed() {
    let home = Home::new().with_app(POLICY, "", &[]);
    let said = home.trapeze(&[
        "deploy",
        "app",
        "--auth",
        "a:b",
        "--apihost",
        "http://:hunter2@127.0.0.1:2",
    ]);
    let said = said.failure();
    assert_contains(&said, "with no login in it");
    assert!(!said.contains("hunter2"), "{said}");
}

#[test]
fn secrets_in_files_are_used_and_are_kept_out_of_the_code() {
    let dev = platform();
    let (home, host) = (&dev.home, dev.host());
    let smtp = "smtp://shop:the-relays-password@127.0.0.1:1";
    let hook = "http://127.0.0.1:1/the-webhooks-path";
    let (old, aws) = (
        "an earlier key that is also long enough",
        "an-aws-secret-of-this-test",
    );
    let profile = format!("[other]\naws_secret_access_key = {aws}");
    let files = [
        ("TRAPEZE_KEY_FILE", SECRET, SECRET),
        ("TRAPEZE_OLD_KEYS_FILE", old, old),
        ("TRAPEZE_AUTH_FILE", NAMESPACE_KEY, NAMESPACE_KEY),
        ("TRAPEZE_SMTP_FILE", smtp, smtp),
        ("TRAPEZE_WEBHOOK_FILE", hook, hook),
        ("AWS_SHARED_CREDENTIALS_FILE", &profile, aws),
    ];
    let deploy = || {
        let mut command = home.command();
        for (name, text, _) in files {
            command.env(name, home.write(name, format!("{text}\r\n")));
        }
        command.env_remove("TRAPEZE_KEY");
        Output::of(command.args(["deploy", "shop", "--apihost", &host]), b"")
    };
    for (_, _, secret) in files {
        home.write("shop/folder/settings.js", format!("// {secret}"));
        let said = deploy().failure();
        assert_contains(&said, "which no action may know");
        assert_lacks(&said, secret);
    }
    home.write("shop/folder/settings.js", "");
    deploy().success();
    assert_eq!(dev.eval(ALICE, "return t.label()"), ALICE);
}
