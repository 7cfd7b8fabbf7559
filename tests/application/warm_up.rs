//! `trapeze dev --record-warmup`, and the samples of an application's actions.

use std::fs;

use serde_json::{Value, json};

use crate::ALICE;
use crate::support::{Dev, Home, POLICY, assert_contains, assert_lacks, eventually};

/// It reports the parameters of the last sample that its template has run.
const CODE: &str = "let sample = null;
function main(params) {
    if (process.env.TRAPEZE_WARM_UP) sample = params;
    return params.fail ? { error: 'no' } : { sample };
}";

fn home() -> Home {
    let manifest = "[actions.single]\ncode = 'single.js'\nweb = true\nparameters = { region = 'north' }\n\
                    [actions.folder]\ncode = 'folder'";
    let home = Home::new().with_app(POLICY, manifest, &[]);
    home.write("app/single.js", CODE);
    home.write("app/folder/__main__.py", "def main(args): return {}");
    home
}

fn samples(dev: &Dev, file: &str) -> Value {
    let text = fs::read(dev.home.path("app").join(file)).unwrap_or_default();
    serde_json::from_slice(&text).unwrap_or_default()
}

#[test]
fn requests_become_samples_without_their_logins() {
    let dev = home().dev(&["--record-warmup"]);
    let login = dev.bearer(ALICE);
    let post = |path: &str, body: Value| {
        let headers = [
            ("Authorization", &*login),
            ("Cookie", "id=hunter2"),
            ("Content-Type", "application/json"),
        ];
        let line = format!("POST /api/v1/web/guest/default/single.json{path}");
        dev.http(&line, &headers, body.to_string().as_bytes())
    };
    post("/orders/1", json!({ "fail": true }));
    post("/orders/1", json!({ "item": "tea", "password": "hunter2" }));
    dev.running.wait_for("a sample for single is added");
    // This has the same shape.
    post(
        "/orders/2",
        json!({ "item": "rice", "password": "hunter2" }),
    );
    // A call from another action comes in an envelope.
    dev.eval(ALICE, "return t.invoke('folder', { from: 'eval' })");
    eventually("the call is recorded", || {
        samples(&dev, "folder/warmup.json") == json!([{ "from": "eval" }])
    });
    let sample = json!({
        "item": "tea", "password": "redacted", "__ow_method": "post", "__ow_path": "/orders/1",
        "__ow_headers": { "content-type": "application/json" },
    });
    assert_eq!(samples(&dev, "single.warmup.json"), json!([sample]));
    assert_lacks(dev.log(), "hunter2");

    // The action is loaded again with its sample.
    eventually("the template has run the sample", || {
        dev.invoke(ALICE, "single", json!({ "fail": false }))["sample"] != Value::Null
    });
    fs::remove_file(dev.home.path("app/eval.warmup.json")).unwrap();
    let Dev { running, home, .. } = dev;
    drop(running);
    home.write(
        "app/single.warmup.json",
        json!([{ "item": "tea" }]).to_string(),
    );
    let dev = home.dev(&[]);
    let expected = json!({ "sample": { "item": "tea", "region": "north" } });
    assert_eq!(dev.invoke(ALICE, "single", json!({})), expected);
    // Without the flag nothing is written.
    dev.eval(ALICE, "return 1");
    dev.running.wait_for(" eval ");
    assert_eq!(samples(&dev, "eval.warmup.json"), Value::Null);
}

#[test]
fn a_bad_file_is_refused_before_it_is_deployed() {
    let home = home();
    home.write("app/single.warmup.json", "[1]");
    let refusal = home
        .trapeze(&["dev", "app", "--listen", "127.0.0.1:0"])
        .failure();
    assert_contains(refusal, "sample 1 in warmup.json is not an object");
}
