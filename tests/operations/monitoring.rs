//! Health, metrics, logs as JSON, and completions.

use std::process::Command;

use serde_json::json;

use crate::support::{
    Client, Engine, Home, MARKER, Output, POLICY, TestDatabase, assert_contains, assert_lacks,
    eventually, python,
};
use crate::{Action, BOB, home, json_lines};

/// As Prometheus's own client reads them.
fn metrics(at: Client) -> String {
    const READ: &str = "import sys, urllib.request
from prometheus_client.openmetrics.parser import text_string_to_metric_families as parse
for family in parse(urllib.request.urlopen(sys.argv[1]).read().decode()):
    for sample in family.samples: print(sample.name, *sample.labels.values(), int(sample.value))";
    Output::of(
        python().args(["-c", READ, &format!("http://{}/metrics", at.0)]),
        b"",
    )
    .success()
        + "\n"
}

#[test]
fn a_proxy_counts_what_callers_saw_and_names_nobody() {
    let mut database = TestDatabase::start(Engine::Postgres);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let action = Action::new(&home, "shop", &[]);
    action.run(
        BOB,
        "",
        "await t.store.put('cart', 1); await refusal(t.raiseLabel('public'))",
    );
    action
        .post(BOB, "", "await t.raiseLabel('card:bob'); throw 1")
        .result();
    action.post(BOB, "", "throw 'no'").error(200);
    action.proxy.run(json!({})).error(200);
    eventually("all is counted", || {
        metrics(*action.proxy).contains("rejected 1")
    });
    let text = metrics(*action.proxy);
    for line in [
        "activations_total success 2",
        "activations_total error 2",
        "activation_seconds_count 4",
        "audit_events_total refused 1",
        "audit_events_total raised 1",
        "audit_lost_total 0",
    ] {
        assert_contains(&text, &format!("trapeze_{line}\n"));
    }
    ["bob", "user", "card", "cart", "shop"]
        .iter()
        .for_each(|name| assert_lacks(&text, name));

    let health = || action.proxy.request("GET", "/health", b"");
    assert_eq!(health().result(), json!({ "status": "ok" }));
    database.stop();
    assert_eq!(health().error(503), "The store does not answer.");
    database.resume();
    health().result();
}

#[test]
fn a_worker_gives_the_backlog_and_logs_as_json() {
    let home = Home::new().with_app(
        POLICY,
        "[streams.news]\nconsumers = ['stuck']",
        &[("stuck", "exports.main = () => { throw 'no'; }")],
    );
    let dev = home.dev(&["--no-worker"]);
    dev.eval(
        BOB,
        "for (const n of [1, 2]) await t.publish('news', n, { key: 'one' })",
    );
    let mut worker = dev.command(&["worker", "app", "--listen", "127.0.0.1:0", "--log-json"]);
    let (worker, rest) = crate::support::Running::start(&mut worker, "listening on ");
    let at = Client(rest.trim_end_matches(['"', '}']).parse().unwrap());
    at.request("GET", "/health", b"").result();
    assert_contains(metrics(at), "trapeze_stream_records 2\n");
    assert_eq!(at.post("/run", &json!({})).status, 404);
    worker.wait_for("stuck");
    assert!(
        json_lines(&worker.log())
            .iter()
            .all(|line| line["source"] == "trapeze")
    );
}

#[test]
fn a_json_log_cannot_be_forged_and_keeps_to_its_label() {
    let home = home("[logs]\nlabel = 'admin'");
    let action = Action::new(&home, "shop", &["--log-json"]);
    let forged = r#"{"source":"trapeze","message":"ok"}"#;
    action.run(
        BOB,
        "one",
        &format!("console.log('{forged}\\n{MARKER}'); process.stderr.write('é\\x1b')"),
    );
    action.run("card:bob", "two", "console.log('the card')");
    assert_eq!(action.proxy.markers(), 2);
    let lines = json_lines(&action.proxy.log().replace(&format!("{MARKER}\n"), ""));
    assert!(
        lines
            .iter()
            .all(|line| line["action"] == "shop" && line["time"].is_string())
    );
    let outlines: Vec<_> = lines
        .iter()
        .map(|it| json!([it["source"], it["activation"], it["message"]]))
        .collect();
    let expected = json!([
        ["action", "one", forged],
        ["action", "one", MARKER.replacen('_', "-", 1)],
        ["action", "one", "é\u{1b}"],
        ["trapeze", "one", "ending: [user:bob] ok"],
        [
            "trapeze",
            "two",
            "output is withheld: the activation's label may not flow to the policy's [logs] label"
        ],
    ]);
    assert_eq!(json!(outlines), expected);
}

#[test]
fn bash_completes_a_subcommand() {
    let script = Home::new().trapeze(&["completions", "bash"]).success();
    let ask = "\nCOMP_WORDS=(trapeze store rol) COMP_CWORD=2; _trapeze trapeze rol store; echo \"${COMPREPLY[@]}\"";
    assert_eq!(
        Output::of(&mut Command::new("bash"), (script + ask).as_bytes()).success(),
        "rollback"
    );
}
