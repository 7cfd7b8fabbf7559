//! The variables that `/init`, `/run` and the container give an action.

use serde_json::{Value, json};

use crate::logs;
use crate::support::{Home, POLICY, Proxy, assert_contains, assert_lacks};

/// A Node and a native action that return these variables, in order. Node reads them in `main`.
fn readers(names: &[&str]) -> [String; 2] {
    let quoted = names.iter().map(|name| format!("\"${{{name}-unset}}\""));
    let quoted = quoted.collect::<Vec<_>>().join(",");
    let names = json!(names);
    [
        format!("const main = () => {names}.map((name) => process.env[name] ?? 'unset');"),
        format!("#!/bin/sh\ncat <<END\n[{quoted}]\nEND\n"),
    ]
}

fn init_with_variables(proxy: &Proxy, code: &str, env: Value) {
    let init = json!({ "code": code, "env": env });
    proxy.init_with(init).result();
}

// upstream B8
#[test]
fn init_variables_are_there_while_the_code_loads() {
    let node = "const seen = [process.env.FULL, process.env.EMPTY]; const main = () => seen;";
    let [_, native] = readers(&["FULL", "EMPTY"]);
    for code in [node, &native] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        init_with_variables(&proxy, code, json!({ "FULL": "x y", "EMPTY": "" }));
        for _ in 0..2 {
            assert_eq!(proxy.run(json!({})).result(), json!(["x y", ""]));
        }
        assert_eq!(logs(&proxy, 2), ["", ""]);
    }
}

#[test]
fn init_variables_that_are_not_strings_become_json_text() {
    for code in readers(&["LIST", "FLAG", "NOTHING", "BIG"]) {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let env = r#"{"LIST":[1,2],"FLAG":true,"NOTHING":null,"BIG":123456789012345678901234}"#;
        let body = format!(r#"{{"value":{{"code":{},"env":{env}}}}}"#, json!(code));
        proxy.request("POST", "/init", body.as_bytes()).result();
        let expected = json!(["[1,2]", "true", "", "123456789012345678901234"]);
        assert_eq!(proxy.run(json!({})).result(), expected);
    }
}

// upstream B9
#[test]
fn context_fields_become_variables_of_that_run_alone() {
    let run = json!({
        "api_key": "id:key", "namespace": "guest", "action_name": "/guest/test",
        "action_version": "0.0.1", "activation_id": "a1", "transaction_id": "t1", "deadline": "123",
    });
    let fields = run.as_object().unwrap();
    let names = fields
        .keys()
        .map(|key| format!("__OW_{key}").to_uppercase());
    let names: Vec<String> = names.chain(["__OW_API_HOST".into()]).collect();
    for code in readers(&names.iter().map(String::as_str).collect::<Vec<_>>()) {
        let home = Home::new();
        let mut command = home.command();
        command.env("__OW_API_HOST", "the-host");
        let proxy = Proxy::start(command, &[]);
        proxy.init(&code).result();

        let mut expected: Vec<Value> = fields.values().cloned().collect();
        expected.push("the-host".into());
        assert_eq!(proxy.post("/run", &run).result(), json!(expected));
        expected[..fields.len()].fill("unset".into());
        assert_eq!(proxy.run(json!({})).result(), json!(expected));
        assert_eq!(logs(&proxy, 2), ["", ""]);
    }
}

// upstream B9, but under a policy
#[test]
fn a_policy_withholds_the_api_key_wherever_it_comes_from() {
    for code in [
        "const main = () => { console.log(JSON.stringify(process.env, null, 1)); return {}; }",
        "#!/bin/sh\nenv; echo {}",
    ] {
        let home = Home::new().with_policy(POLICY);
        let mut command = home.command();
        command.env("__OW_API_KEY", "secret-of-container");
        let proxy = Proxy::start(command, &[]);
        init_with_variables(&proxy, code, json!({ "__OW_API_KEY": "secret-of-init" }));
        let value = json!({ "__ow_headers": { "authorization": home.bearer("user:bob") } });
        let run = json!({ "value": value, "api_key": "secret-of-run", "namespace": "guest" });
        proxy.post("/run", &run).result();
        assert_contains(proxy.stdout(), "__OW_NAMESPACE");
        assert_lacks(proxy.log(), "__OW_API_KEY");
        assert_lacks(proxy.log(), "secret-of");
    }
}

#[test]
fn other_variables_of_the_container_are_passed_only_by_name() {
    for code in readers(&["NAMED", "UNNAMED"]) {
        let home = Home::new();
        let mut command = home.command();
        command.env("NAMED", "yes").env("UNNAMED", "no");
        let proxy = Proxy::start(command, &["--pass-env", "NAMED"]);
        proxy.init(&code).result();
        assert_eq!(proxy.run(json!({})).result(), json!(["yes", "unset"]));
    }
}
