//! Actions that arrive with `/init`, and what the image provides for them.

use serde_json::{Value, json};

use crate::container::Container;
use crate::support::{MARKER, assert_contains, zip};

#[test]
fn a_node_action_runs_in_a_fresh_process_and_logs_to_the_container() {
    const CODE: &str = "let runs = 0;
        function main({ name }) {
            console.log(`out ${name}`);
            console.error(`err ${name}`);
            return { name, runs: ++runs, host: process.env.__OW_API_HOST };
        }";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    for name in ["Ann", "Bo"] {
        let expected = json!({ "name": name, "runs": 1, "host": "https://whisk.example" });
        assert_eq!(proxy.run(json!({ "name": name })).result(), expected);
    }
    let log = |stream| format!("{stream} Ann\n{MARKER}\n{stream} Bo\n{MARKER}\n");
    assert_eq!(container.log_of(2), [log("out"), log("err")]);
}

#[test]
fn a_python_action_runs_in_a_fresh_process_and_has_the_usual_packages() {
    const CODE: &str = "import bs4, dateutil.parser, httplib2, lxml.etree, requests, simplejson, trapeze
runs = []
def main(args):
    runs.append(open('/tmp/new', 'x').name)
    return {'runs': runs, 'label': trapeze.label(), 'text': bs4.BeautifulSoup('<b>a</b>', 'lxml').text}";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    for _ in 0..2 {
        let expected = json!({ "runs": ["/tmp/new"], "label": "public", "text": "a" });
        assert_eq!(proxy.run(json!({})).result(), expected);
    }
    let markers = format!("{MARKER}\n{MARKER}\n");
    assert_eq!(container.log_of(2), [markers.clone(), markers]);
}

#[test]
fn d7_a_native_action_runs_in_slash_action() {
    const SCRIPT: &str = r#"#!/bin/bash
        jq -c --arg cwd "$(pwd -P)" '{ name, $cwd, pwd: env.PWD }'"#;
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init_binary(&zip(&[("exec", SCRIPT)])).result();
    let expected = json!({ "name": "Ann", "cwd": "/action", "pwd": "/action" });
    assert_eq!(proxy.run(json!({ "name": "Ann" })).result(), expected);
}

#[test]
fn b2_without_a_baked_action_init_needs_code() {
    let container = Container::start(&[]);
    let refusal = container.client().post("/init", &json!({})).error(403);
    assert_eq!(refusal, "Missing main/no code to execute.");
}

#[test]
fn n12_the_openwhisk_package_can_be_required_and_imported() {
    const MAIN: &str = "function main() {
        return { invoke: typeof openwhisk({ api_key: 'a:b' }).actions.invoke, uuid: uuid.v4().length };
    }";
    for header in [
        "const openwhisk = require('openwhisk'), uuid = require('uuid');",
        "import openwhisk from 'openwhisk'; import * as uuid from 'uuid'; export",
    ] {
        let container = Container::start(&[]);
        let proxy = container.client();
        proxy.init(&format!("{header} {MAIN}")).result();
        let expected = json!({ "invoke": "function", "uuid": 36 });
        assert_eq!(proxy.run(json!({})).result(), expected);
    }
}

#[test]
fn n27_an_archives_own_package_beats_the_images() {
    let container = Container::start(&[]);
    let proxy = container.client();
    let files = [
        ("index.js", "exports.main = () => require('openwhisk');"),
        ("node_modules/openwhisk/index.js", "exports.own = true;"),
    ];
    proxy.init_binary(&zip(&files)).result();
    assert_eq!(proxy.run(json!({})).result(), json!({ "own": true }));
}

#[test]
fn the_stock_runtimes_programs_work_in_the_sandbox() {
    const CODE: &str = "function main({ line }) {
        return { printed: String(require('child_process').execSync(line, { cwd: '/tmp' })).trim() };
    }";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    for line in [
        "python3 -c 'import json; print(json.dumps(6 * 7))'",
        "perl -e 'print 6 * 7'",
        "echo 42 > n && zip -q n.zip n && unzip -p n.zip",
        "convert -size 84x84 xc:red -resize 50% a.png && identify -format %w a.png",
        "gm convert -size 84x84 xc:red -resize 50% a.jpg && gm identify -format %w a.jpg",
        "echo 42 > n && curl -sS file:///tmp/n",
    ] {
        let reply = proxy.run(json!({ "line": line }));
        assert_eq!(reply.result()["printed"], "42", "{line}");
    }
}

#[test]
fn the_manifest_names_this_release_and_its_node() {
    let manifest: Value = serde_json::from_str(include_str!("../../image/runtimes.json")).unwrap();
    let entry = &manifest["runtimes"]["trapeze"][0];
    assert_eq!(entry["image"]["tag"], env!("CARGO_PKG_VERSION"));
    // OpenWhisk's Ansible and Helm deployments abort without it.
    assert_eq!(entry["deprecated"], false);

    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init("const main = () => process.versions;").result();
    let versions = proxy.run(json!({})).result();
    let (major, _) = versions["node"].as_str().unwrap().split_once('.').unwrap();
    assert_eq!(entry["kind"], format!("trapeze:{major}"));
    assert_contains(include_str!("../../Dockerfile"), &format!("=node:{major}-"));
    assert_eq!(
        manifest["runtimes"]["trapeze-python"][0]["image"],
        entry["image"]
    );
}

#[test]
fn node_actions_are_forked_from_one_template() {
    const CODE: &str = "const loaded = performance.timeOrigin + performance.now();
        require('openwhisk'), require('uuid');
        const main = async () => [loaded, Math.random(), await require('trapeze').label()];";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    let [first, second] = [(); 2].map(|()| proxy.run(json!({})).result());
    assert_eq!(first[0], second[0]);
    assert_ne!(first[1], second[1]);
    assert_eq!(container.log_of(2)[1], format!("{MARKER}\n{MARKER}\n"));
}

#[test]
fn ordinary_clients_reach_the_shim_and_are_refused_in_their_own_protocol() {
    const CODE: &str = "async function main() {
        const ask = (url) => fetch(url).then(async (reply) => `${reply.status} ${await reply.text()}`);
        return [await ask('https://unlisted.invalid/'), await ask(`${process.env.AWS_ENDPOINT_URL}/files/key`)];
    }";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    let replies = proxy.run(json!({})).result();
    assert_contains(replies[0].to_string(), "403 ");
    assert_contains(replies[1].to_string(), "NoSuchBucket");
}
