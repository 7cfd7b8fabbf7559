//! G10: after a raise, the caller's answer and its time no longer depend on the code.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::{Home, POLICY, assert_contains, deadline_in};

const WAIT: Duration = Duration::from_millis(700);

const CODE: &str = "const { label, raiseLabel, store } = require('trapeze');
const pause = (ms) => new Promise((done) => setTimeout(done, ms));
async function main({ to, answer, then }) {
    if (to) await raiseLabel(to, answer);
    return (await eval(`(async () => { ${then} })()`)) ?? {};
}";

const ENDINGS: [&str; 9] = [
    "return { secret: 4111 };",
    "throw new Error('4111');",
    "for (;;);",
    "await new Promise(() => {});",
    "process.exit(41);",
    "process.kill(process.pid, 'SIGKILL');",
    "for (const all = []; ; ) all.push(Buffer.alloc(1 << 24, 1));",
    "for (;;) console.log('4111'.repeat(1000));",
    "await raiseLabel('top', { second: 4111 });",
];

fn home() -> Home {
    Home::new().with_policy(&format!(
        "{POLICY}\n[actions.test]\nraise_wait = \"700ms\"\n"
    ))
}

#[test]
fn the_answer_is_fixed_at_the_raise_and_never_comes_early() {
    let home = home();
    let bob = home.bearer("user:bob");
    let proxy = home.action(CODE, &["--memory", "128MB", "--timeout", "1h"]);
    for then in ENDINGS {
        let began = Instant::now();
        let request = json!({ "to": "card:bob", "answer": { "accepted": true }, "then": then });
        let reply = proxy.run_as(&bob, request);
        assert_eq!(
            (reply.status, &*reply.text),
            (200, r#"{"accepted":true}"#),
            "{then}"
        );
        assert!(began.elapsed() >= WAIT, "{then}");
    }
}

#[test]
fn without_a_raise_those_endings_can_be_told_apart() {
    let home = home();
    let bob = home.bearer("user:bob");
    let proxy = home.action(CODE, &["--memory", "128MB", "--timeout", "5s"]);
    let answers = ENDINGS.map(|then| proxy.run_as(&bob, json!({ "then": then })).text);
    let distinct: std::collections::HashSet<_> = answers.iter().collect();
    assert_eq!(distinct.len(), ENDINGS.len(), "{answers:#?}");
}

#[test]
fn raised_code_works_at_the_new_label_until_the_wait_ends() {
    let home = home();
    let (bob, card) = (home.bearer("user:bob"), home.bearer("card:bob"));
    let proxy = home.action(CODE, &[]);
    let then = "await store.put('low', 1); await raiseLabel('card:bob');
        await store.put('high', await label()); await pause(1000); await store.put('late', 1);";
    let raised = proxy.run_as(&bob, json!({ "then": then })).result();
    assert_eq!(raised, json!({ "raised": true }));

    let look = json!({ "then": "await pause(600); return { keys: await store.keys(), high: await store.get('high') };" });
    assert_eq!(
        proxy.run_as(&bob, look.clone()).result(),
        json!({ "keys": ["low"] })
    );
    let expected = json!({ "keys": ["high", "low"], "high": "card:bob" });
    assert_eq!(proxy.run_as(&card, look).result(), expected);
    assert_contains(proxy.stderr(), "still running at the end of the wait");
}

#[test]
fn a_write_begun_before_a_raise_lands_at_the_higher_label() {
    let home = home();
    let (bob, card) = (home.bearer("user:bob"), home.bearer("card:bob"));
    let proxy = home.action(CODE, &[]);
    let then = r"
        const socket = require('net').connect(7411, '127.0.0.1');
        socket.write('PUT /v1/store/split HTTP/1.1\r\nHost: shim\r\nContent-Length: 4\r\n\r\n41');
        await pause(200);
        await raiseLabel('card:bob');
        socket.write('11');
        await require('events').once(socket, 'data');";
    proxy.run_as(&bob, json!({ "then": then })).result();
    let look = json!({ "then": "return store.keys();" });
    assert_eq!(proxy.run_as(&bob, look.clone()).result(), json!([]));
    assert_eq!(proxy.run_as(&card, look).result(), json!(["split"]));
}

#[test]
fn a_label_only_goes_up() {
    let home = home();
    let proxy = home.action(CODE, &[]);
    let bob = home.bearer("user:bob");
    for (to, code) in [
        ("public", "denied"),
        ("user:eve", "denied"),
        ("card:eve", "denied"),
        ("nonsense", "invalid"),
        ("user:bob", "no change"),
    ] {
        let then = format!(
            "const code = await raiseLabel('{to}').then(() => 'no change', (error) => error.code);
            return {{ code, label: await label() }};"
        );
        let result = proxy.run_as(&bob, json!({ "then": then })).result();
        assert_eq!(result, json!({ "code": code, "label": "user:bob" }));
    }
}

#[test]
fn the_invokers_deadline_cuts_a_long_wait_short() {
    let policy = format!("{POLICY}\n[actions.test]\nraise_wait = \"1h\"\n");
    let home = Home::new().with_policy(&policy);
    let proxy = home.action(CODE, &[]);
    let headers = json!({ "authorization": home.bearer("user:bob") });
    let value = json!({ "to": "top", "then": "for (;;);", "__ow_headers": headers });
    let run = json!({ "value": value, "deadline": deadline_in(Duration::from_secs(4)) });
    assert_eq!(proxy.post("/run", &run).result(), json!({ "raised": true }));
}

#[test]
fn a_native_action_raises_over_http() {
    const SCRIPT: &str = r#"#!/bin/sh
        curl -sf "$TRAPEZE_API/v1/label" -d '{"label": "admin", "answer": {"queued": 1}}' >&2
        echo '{"secret": 4111}'"#;
    let home = home();
    let proxy = home.action(SCRIPT, &[]);
    let raised = proxy.run_as(&home.bearer("user:bob"), json!({}));
    assert_eq!(raised.result(), json!({ "queued": 1 }));
    let unraised = proxy.run_as(&home.bearer("admin"), json!({}));
    assert_eq!(unraised.result(), json!({ "secret": 4111 }));
}

#[test]
fn a_built_in_action_has_the_wait_of_its_files_name() {
    let policy = format!("{POLICY}\n[actions.baked]\nraise_wait = \"2s\"\n");
    let home = Home::new().with_policy(&policy);
    home.write("baked.js", CODE);
    let proxy = home.proxy(&["--action", "baked.js"]);
    let (bob, began) = (home.bearer("user:bob"), Instant::now());
    proxy.run_as(&bob, json!({ "to": "top" })).result();
    assert!(began.elapsed() >= Duration::from_secs(2));
}

#[test]
fn runs_at_raises_before_the_code_can_store_or_answer_anything() {
    let table = "[actions.test]\nruns_at = \"card:{id}\"\nraise_wait = \"700ms\"";
    let home = Home::new().with_policy(&format!("{POLICY}{table}"));
    let proxy = home.action(CODE, &[]);
    let then = "await store.put('card', await label()); await raiseLabel('top', { card: 4111 });";
    let (bob, began) = (home.bearer("user:bob"), Instant::now());
    let answer = proxy.run_as(&bob, json!({ "then": then })).result();
    assert_eq!(answer, json!({ "raised": true }));
    assert!(began.elapsed() >= WAIT);

    let look = json!({ "then": "return [await store.get('card')];" });
    let already_there = proxy.run_as(&home.bearer("card:bob"), look.clone());
    assert_eq!(already_there.result(), json!(["card:bob"]));
    let refusal = proxy.run_as(&home.bearer("admin"), look.clone()).error(200);
    assert_contains(refusal, "a user's own card:{id}, and admin has none");

    home.write("policy.toml", POLICY);
    let unraised = home.action(CODE, &[]).run_as(&bob, look);
    assert_eq!(unraised.result(), json!([null]));
}

#[test]
fn runs_at_never_lowers_a_label() {
    let table = "[actions.test]\nruns_at = \"admin\"";
    let home = Home::new().with_policy(&format!("{POLICY}{table}"));
    let request = json!({ "then": "console.log('it ran')" });
    let proxy = home.action(CODE, &[]);
    let refusal = proxy.run_as(&home.bearer("card:bob"), request).error(200);
    assert_contains(refusal, "card:bob");
    crate::support::assert_lacks(proxy.log(), "it ran");
}
