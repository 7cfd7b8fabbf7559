//! Images built on Trapeze's, with an action, a policy or a package baked in.

use std::fs;

use serde_json::json;

use crate::container::{Container, ROOT};
use crate::docker::{IMAGE, podman};
use crate::support::{Home, Output, compile};

/// Removed when dropped.
struct Derived {
    id: String,
}

impl Derived {
    fn build(steps: &str, files: &[(&str, &[u8])]) -> Self {
        let home = Home::new();
        home.write("Dockerfile", format!("FROM {IMAGE}\n{steps}\n"));
        for (name, content) in files {
            home.write(name, content);
        }
        let mut build = podman();
        build.args(["build", "--quiet", "--pull=never", "--layers=false"]);
        let id = Output::of(build.arg(home.path("")), b"").success();
        Self { id }
    }

    fn start(&self) -> Container {
        Container::of(&self.id, 256, &[])
    }
}

impl Drop for Derived {
    fn drop(&mut self) {
        Output::of(podman().args(["rmi", "--no-prune", &self.id]), b"");
    }
}

const BAKE_EXEC: &str = "COPY --chmod=755 exec /action/exec";

#[test]
fn d1_to_d3_and_d5_a_baked_script_stays_until_init_brings_code() {
    let stub = br#"#!/bin/sh
        echo '{"error":"This is a stub."}'"#;
    let image = Derived::build(BAKE_EXEC, &[("exec", stub)]);
    let no_code = [json!({}), json!({ "value": { "code": null } })];
    for init in no_code.iter().map(Some).chain([None]) {
        let container = image.start();
        let proxy = container.client();
        init.map(|init| proxy.post("/init", init).result());
        assert_eq!(proxy.run(json!({})).error(200), "This is a stub.");
    }

    let container = image.start();
    let proxy = container.client();
    proxy.init("").result();
    let error = proxy.run(json!({})).error(502);
    assert_eq!(error, "The action did not return a dictionary or array.");

    let container = image.start();
    let proxy = container.client();
    proxy.init("const main = () => ({ sent: true });").result();
    assert_eq!(proxy.run(json!({})).result(), json!({ "sent": true }));
}

#[test]
fn e1_to_e3_a_baked_c_program_echoes_with_or_without_init() {
    let program = fs::read(compile("tests/image/echo.c")).unwrap();
    let image = Derived::build(BAKE_EXEC, &[("exec", &program)]);
    for sends_init in [false, true] {
        let container = image.start();
        let proxy = container.client();
        if sends_init {
            proxy.post("/init", &json!({})).result();
        }
        for value in [json!({ "a": "é" }), json!({ "b": [1] })] {
            let expected = json!({ "echo": value });
            assert_eq!(proxy.run(value).result(), expected);
        }
    }
}

#[test]
fn the_notes_example_runs_with_its_code_and_policy_baked_in() {
    let image = Derived::build(
        "COPY policy.toml /etc/trapeze/policy.toml
         COPY notes.js /opt/notes.js
         ENV TRAPEZE_POLICY=/etc/trapeze/policy.toml TRAPEZE_ACTION=/opt/notes.js",
        &[
            ("notes.js", include_bytes!("../../examples/notes/notes.js")),
            (
                "policy.toml",
                include_bytes!("../../examples/notes/policy.toml"),
            ),
        ],
    );
    let container = image.start();
    let proxy = container.client();
    let no_code = json!({ "name": "notes", "main": "main", "binary": false });
    proxy.init_with(no_code).result();
    let call = |label, value| {
        let token = container.output(ROOT, &["trapeze", "token", "--label", label]);
        proxy.run_as(&format!("Bearer {token}"), value).result()
    };
    call("user:bob", json!({ "owner": "bob", "text": "swordfish" }));
    let ask = json!({ "owner": "bob" });
    assert_eq!(call("user:eve", ask.clone()), json!({ "note": null }));
    assert_eq!(call("admin", ask), json!({ "note": "swordfish" }));
}

#[test]
fn a_node_package_baked_into_slash_action_runs() {
    let code = b"import { label } from 'trapeze';
        export const main = async () => ({ label: await label() });";
    let image = Derived::build(
        "COPY app/ /action/",
        &[
            ("app/package.json", br#"{ "type": "module" }"#),
            ("app/index.js", code),
        ],
    );
    let container = image.start();
    let proxy = container.client();
    proxy.init_with(json!({ "main": "main" })).result();
    assert_eq!(proxy.run(json!({})).result(), json!({ "label": "public" }));
}

#[test]
fn n28_a_derived_images_package_replaces_the_bundled_one() {
    let image = Derived::build(
        "COPY own/ /node_modules/openwhisk/",
        &[
            ("own/package.json", br#"{ "main": "own.js" }"#),
            ("own/own.js", b"exports.own = true;"),
        ],
    );
    let container = image.start();
    let proxy = container.client();
    let code = "const main = () => require('openwhisk');";
    proxy.init(code).result();
    assert_eq!(proxy.run(json!({})).result(), json!({ "own": true }));
}

#[test]
fn what_a_build_leaves_in_tmp_is_gone_before_the_first_action() {
    let image = Derived::build("COPY left /tmp/by/root", &[("left", b"x")]);
    let container = image.start();
    let proxy = container.client();
    let code = "const main = () => require('fs').readdirSync('/tmp');";
    proxy.init(code).result();
    assert_eq!(proxy.run(json!({})).result(), json!([]));
}
