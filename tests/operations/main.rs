//! The operator's controls, and the tutorial.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod alerts;
mod audit;
mod disabling;
mod erasing;
mod inspecting;
mod keys;
mod monitoring;
mod moving;
mod policy_change;
mod rollback;
mod stopping;
mod tutorial;

use serde_json::{Value, json};
use support::{EVAL, Home, POLICY, Proxy, Reply, eventually};

const ALICE: &str = "user:alice";
const BOB: &str = "user:bob";

/// A proxy whose action runs the code that it is given.
struct Action<'a> {
    home: &'a Home,
    proxy: Proxy,
}

/// `tables` follow the usual labels.
fn home(tables: &str) -> Home {
    Home::new().with_policy(&format!("{POLICY}[buckets.files]\n{tables}"))
}

impl<'a> Action<'a> {
    fn new(home: &'a Home, name: &str, options: &[&str]) -> Self {
        let proxy = home.proxy(options);
        proxy
            .init_with(json!({ "name": name, "main": "main", "code": EVAL }))
            .result();
        Self { home, proxy }
    }

    fn post(&self, label: &str, activation: &str, code: &str) -> Reply {
        let code = format!("return [await (async () => {{ {code} }})()]");
        let headers = json!({ "authorization": self.home.bearer(label) });
        let value = json!({ "code": code, "__ow_headers": headers });
        (self.proxy).post(
            "/run",
            &json!({ "value": value, "activation_id": activation }),
        )
    }

    #[track_caller]
    fn run(&self, label: &str, activation: &str, code: &str) -> Value {
        self.post(label, activation, code).result()[0].clone()
    }
}

/// The events that the filters leave, once there are `count`.
#[track_caller]
fn events(home: &Home, filters: &[&str], count: usize) -> Vec<Value> {
    let mut all = Vec::new();
    eventually(&format!("the audit has {count} of {filters:?}"), || {
        all = json_lines(
            &home
                .trapeze(&[&["audit", "--json"], filters].concat())
                .success(),
        );
        all.len() >= count
    });
    assert_eq!(all.len(), count, "{all:#?}");
    all
}

#[track_caller]
fn json_lines(text: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
    text.lines().map(parse).collect()
}

/// The code of an S3 request with curl, which gives the reply's body.
fn s3(method: &str, key: &str, body: &str) -> String {
    format!(
        "require('child_process').execFileSync('curl', ['-s', '-X', '{method}', '--data-binary', '@-', \
         `${{process.env.AWS_ENDPOINT_URL}}/{key}`], {{ input: {body} }}).toString()"
    )
}
