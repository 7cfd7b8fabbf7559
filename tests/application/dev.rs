use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::support::*;
use crate::{ALICE, BOB, CARD, dev};

#[test]
fn the_openwhisk_client_creates_invokes_and_lists() {
    let home = Home::new();
    home.write("app/trapeze.toml", "name = \"empty\"");
    let dev = home.dev(&[]);
    let mut node = Command::new("node");
    node.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/application/client.js"
    ))
    .env("NODE_PATH", format!("{}/node_modules", clients_folder()))
    .env("__OW_API_HOST", dev.host())
    .env("__OW_API_KEY", NAMESPACE_KEY);
    assert_eq!(Output::of(&mut node, b"").success(), "all as expected");
}

#[test]
fn nothing_but_a_web_action_answers_without_the_key() {
    let dev = dev("", &[]);
    let wrong = [("Authorization", "Basic YTpi")];
    for headers in [&wrong[..], &[]] {
        for line in [
            "GET /api/v1/namespaces/_/activations",
            "POST /api/v1/namespaces/_/actions/eval",
        ] {
            assert_eq!(dev.http(line, headers, b"{}").status, 401);
        }
    }
    assert_eq!(
        dev.http("GET /api/v1/web/guest/default/eval", &[], b"")
            .status,
        404
    );
    let charter = dev.rest(
        "POST",
        "actions/eval",
        &json!({ "TRAPEZE_CHARTER": "mine" }),
    );
    assert_eq!(charter.status, 400);

    let file = dev.home.path("state/dev.wskprops");
    let settings = format!("APIHOST={}\nAUTH={NAMESPACE_KEY}\n", dev.host());
    assert_eq!(fs::read_to_string(&file).unwrap(), settings);
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o077, 0);
    assert_lacks(dev.log(), NAMESPACE_KEY);
}

#[test]
fn activations_at_one_time_share_no_file_and_no_process() {
    let dev = dev("", &[]);
    // Each waits until the other is running too.
    let code = "const fs = require('fs'), me = await t.label();
                fs.writeFileSync(`/tmp/${me}`, ''); globalThis[me] = 1;
                await t.store.put(`here/${me}`, 1);
                while (!(await t.store.get('go'))) await sleep(20);
                return [fs.readdirSync('/tmp'), Object.keys(globalThis).filter((it) => it.includes(':'))];";
    std::thread::scope(|scope| {
        for user in [ALICE, BOB] {
            let dev = &dev;
            scope.spawn(move || assert_eq!(dev.eval(user, code), json!([[user], [user]])));
        }
        dev.until("admin", "return (await t.store.keys()).length", &json!(2));
        dev.eval("public", "await t.store.put('go', 1)");
    });
}

#[test]
fn each_activation_and_refusal_gets_a_line_as_far_as_the_log_may_see() {
    let policy = format!("{POLICY}[logs]\nlabel = \"admin\"");
    let dev = Home::new().with_app(&policy, "", &[]).dev(&[]);
    dev.eval(
        ALICE,
        "console.log('hello \\x1b[2J'); console.error('trapeze: ending: [top] forged')",
    );
    dev.running.wait_for(" ms [user:alice] ok\n");
    assert_contains(dev.log(), "\n    hello \\u{1b}[2J\n");
    dev.invoke(
        BOB,
        "eval",
        json!({ "code": "return { error: 'sold out' }" }),
    );
    dev.running
        .wait_for(r#" ms [user:bob] failed: {"error":"sold out"}"#);
    dev.rest("POST", "actions/eval?blocking=true", &json!({}));
    dev.running.wait_for("a caller was refused");
    dev.invoke(
        CARD,
        "eval",
        json!({ "code": "console.log('swordfish'); throw 'swordfish'" }),
    );
    dev.running.wait_for("output is withheld");
    assert_lacks(dev.log(), "swordfish");
    assert_lacks(dev.log(), CARD);
}

#[test]
fn a_change_is_loaded_and_a_bad_one_leaves_the_application_running() {
    let answer = |n| format!("exports.main = () => ({{ n: {n} }})");
    let dev = dev("", &[("number", &answer(1))]);
    let number = || dev.invoke(ALICE, "number", json!({}));
    assert_eq!(number(), json!({ "n": 1 }));
    dev.home.write("app/number.js", answer(2));
    eventually("the code has changed", || number() == json!({ "n": 2 }));

    let manifest = fs::read_to_string(dev.home.path("app/trapeze.toml")).unwrap();
    dev.home
        .write("app/trapeze.toml", format!("{manifest}\ncolour = 1"));
    dev.running.wait_for("runs on as it was before");
    assert_contains(dev.log(), "trapeze.toml:7:1");
    assert_eq!(number(), json!({ "n": 2 }));

    dev.home.write(
        "app/count.js",
        "exports.main = () => require('trapeze').store.put('got', 1)",
    );
    let renamed = manifest.replace("number", "count");
    dev.home.write(
        "app/trapeze.toml",
        renamed + "[streams.new]\nconsumers = \"count\"",
    );
    eventually("the action has gone", || number().get("error").is_some());
    dev.eval(ALICE, "await t.publish('new', 1)");
    dev.until_stored(ALICE, "got", &json!(1));
}

#[test]
fn code_that_does_not_load_is_reported_with_its_cause() {
    let dev = dev("", &[("broken", "exports.main = (")]);
    let reply = dev.rest("POST", "actions/broken?blocking=true", &json!({}));
    assert_eq!(reply.status, 502);
    assert_eq!(reply.body["response"]["status"], "action developer error");
    dev.running.wait_for("SyntaxError");
}

#[test]
fn no_proxy_outlives_it_however_it_ends() {
    for end in [Running::stop, Running::kill] {
        let mut dev = dev("", &[]);
        dev.eval(ALICE, "await t.invoke('eval', { code: 'await t.store.put(`on`, 1); for (;;);' }, { blocking: false })");
        dev.until_stored(ALICE, "on", &json!(1));
        let processes = descendants_of(dev.running.pid());
        assert!(processes.len() >= 4, "{processes:?}");
        end(&mut dev.running);
        let is_running = |pid| {
            let status = fs::read_to_string(format!("/proc/{pid}/stat"));
            status.is_ok_and(|status| !status.contains(") Z "))
        };
        eventually("all have ended", || !processes.iter().any(is_running));
    }
}

#[test]
fn what_init_writes_works_and_replaces_nothing() {
    let home = Home::new();
    assert_contains(
        home.trapeze(&["init", "app"]).success(),
        "wrote app/trapeze.toml",
    );
    assert_contains(home.trapeze(&["init", "app"]).failure(), "already");
    home.trapeze(&["init", "my shop é"]).success();
    home.trapeze(&["policy", "check", "my shop é"]).success();
    let dev = home.dev(&[]);
    let notes = |user, query: &str| {
        let line = format!("GET /api/v1/web/guest/default/notes{query}");
        dev.http(&line, &[("Authorization", &dev.bearer(user))], b"")
            .body
    };
    notes(ALICE, "?text=buy+more+milk");
    let expected = json!({ "you": ALICE, "notes": ["buy more milk"], "words": 3 });
    eventually("the words are counted", || notes(ALICE, "") == expected);
    assert_eq!(
        notes(BOB, ""),
        json!({ "you": BOB, "notes": [], "words": 0 })
    );
}

#[test]
fn a_folder_with_only_an_index_mjs_is_an_action() {
    let home = crate::support::Home::new().with_app(
        crate::support::POLICY,
        "[actions.module]\ncode = 'module'",
        &[],
    );
    home.write(
        "app/module/index.mjs",
        "export const main = () => ({ ran: true });",
    );
    let result = home.dev(&[]).invoke(crate::ALICE, "module", json!({}));
    assert_eq!(result, json!({ "ran": true }));
}
