//! Runs an action as the stock runtime would: unconfined, and in one process for all its callers.

use std::process::Command;

use serde_json::Value;

use crate::support::{Home, Output};

/// The result of each request. The action inherits the environment that Trapeze would have.
pub fn unconfined(home: &Home, code: &str, requests: &[Value]) -> Vec<Value> {
    unconfined_with(home, &[], code, requests)
}

pub fn unconfined_with(
    home: &Home,
    variables: &[(&str, &str)],
    code: &str,
    requests: &[Value],
) -> Vec<Value> {
    let requests = Value::from(requests);
    let script = format!(
        "{code};
        (async () => {{
            const results = [];
            for (const request of {requests}) results.push(await main(request));
            process.stdout.write(JSON.stringify(results), () => process.exit());
        }})();"
    );
    std::fs::create_dir_all(home.path("control")).unwrap();
    let mut node = Command::new("node");
    node.arg(home.write("control.js", script))
        .env("TMPDIR", home.path("control"))
        .envs(variables.iter().copied())
        .current_dir(home.path(""));
    serde_json::from_str(&Output::of(&mut node, b"").success()).unwrap()
}
