//! An action that is there before `/init`: baked into an image, or given with `--action`.

use serde_json::{Value, json};

use crate::logs;
use crate::support::{Home, Proxy, assert_contains, compile, zip};

const STUB: &str = "#!/bin/sh\necho from the stub; echo '{\"error\": \"only a stub\"}'";

fn with_stub(home: &Home) -> Proxy {
    home.write("stub.sh", STUB);
    home.proxy(&["--action", "stub.sh"])
}

#[track_caller]
fn assert_stub_runs(proxy: &Proxy) {
    assert_eq!(proxy.post("/run", &json!({})).error(200), "only a stub");
    assert_eq!(logs(proxy, 1), ["from the stub\n", ""]);
}

fn with_sample(home: &Home) -> Proxy {
    let program = compile("tests/contract/sample.c");
    home.proxy(&["--action", program.to_str().unwrap()])
}

#[track_caller]
fn assert_sample_echoes(proxy: &Proxy, values: &[Value]) {
    for value in values {
        assert_eq!(proxy.run(value.clone()).result()["given"], *value);
    }
    let log = "a line from C\n".repeat(values.len());
    assert_eq!(logs(proxy, values.len()), [&*log, ""]);
}

// upstream D1
#[test]
fn a_stub_runs_without_init() {
    assert_stub_runs(&with_stub(&Home::new()));
}

// upstream D2
#[test]
fn init_with_null_code_keeps_the_stub() {
    let home = Home::new();
    let proxy = with_stub(&home);
    let init = json!({ "code": null, "main": "main", "binary": false, "env": null });
    proxy.init_with(init).result();
    assert_stub_runs(&proxy);
}

// upstream B2, D3
#[test]
fn an_empty_init_keeps_the_stub() {
    let home = Home::new();
    let proxy = with_stub(&home);
    proxy.post("/init", &json!({})).result();
    assert_stub_runs(&proxy);
}

// upstream B1, D5
#[test]
fn an_empty_script_replaces_the_stub_and_returns_nothing() {
    let home = Home::new();
    let proxy = with_stub(&home);
    proxy.init("").result();
    let error = proxy.post("/run", &Value::Null).error(502);
    assert_eq!(error, "The action did not return a dictionary or array.");
    assert_eq!(proxy.markers(), 1);
}

#[test]
fn code_of_either_kind_replaces_a_stub_that_has_run() {
    for file in [
        ("exec", "#!/bin/sh\necho [1]"),
        ("index.js", "exports.main = () => [1];"),
    ] {
        let home = Home::new();
        let proxy = with_stub(&home);
        assert_stub_runs(&proxy);
        proxy.init_binary(&zip(&[file])).result();
        assert_eq!(proxy.run(json!({})).result(), json!([1]));
    }
}

// upstream E1
#[test]
fn a_compiled_action_runs_without_init() {
    assert_sample_echoes(&with_sample(&Home::new()), &[json!({})]);
}

// upstream E2
#[test]
fn a_compiled_action_runs_after_an_empty_init() {
    let home = Home::new();
    let proxy = with_sample(&home);
    proxy.post("/init", &json!({})).result();
    assert_sample_echoes(&proxy, &[json!({})]);
}

// upstream E3
#[test]
fn a_compiled_action_gets_each_runs_own_argument() {
    let values = [json!({ "word": "x" }), json!({ "number": 2 })];
    assert_sample_echoes(&with_sample(&Home::new()), &values);
}

// https://github.com/apache/openwhisk/issues/5529
#[test]
fn init_with_a_name_but_no_code_uses_the_built_in_action_or_says_there_is_none() {
    let init = json!({ "name": "a", "main": "start", "binary": false, "env": { "N": "1" } });
    let home = Home::new();
    let error = home.proxy(&[]).init_with(init.clone()).error(403);
    assert_contains(error, "no code");

    home.write("app/index.js", "exports.start = () => [process.env.N];");
    let proxy = home.proxy(&["--action", "app"]);
    proxy.init_with(init).result();
    assert_eq!(proxy.run(json!({})).result(), json!(["1"]));
}
