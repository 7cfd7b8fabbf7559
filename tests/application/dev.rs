use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;
use crate::{ALICE, BOB, CARD, dev};

#[test]
fn the_openwhisk_client_creates_invokes_and_lists() {
    let dev = bare(Home::new());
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

/// An application with no logins, to which a client adds actions.
fn bare(home: Home) -> Dev {
    home.write("app/trapeze.toml", "name = \"empty\"");
    home.dev(&[])
}

fn create(dev: &Dev, name: &str, code: &str, parameters: &Value) -> Response {
    let action = json!({
        "exec": { "kind": "nodejs:default", "code": code },
        "parameters": parameters,
        "annotations": [{ "key": "final", "value": name == "final" }],
    });
    dev.rest("PUT", &format!("actions/{name}"), &action)
}

fn call(dev: &Dev, name: &str, parameters: &Value) -> Response {
    let path = format!("actions/{name}?blocking=true&result=true");
    dev.rest("POST", &path, parameters)
}

#[test]
fn parameters_are_merged_with_the_same_holes_as_on_openwhisk() {
    let dev = bare(Home::new());
    let show = "exports.main = (p) => ({ p, mode: process.env.MODE ?? null })";
    let bound =
        json!([{ "key": "MODE", "value": "bound", "init": true }, { "key": "n", "value": 1 }]);
    for name in ["open", "final", "cold"] {
        create(&dev, name, show, &bound);
    }
    create(&dev, "pass", "exports.main = (p) => p.next", &json!([]));
    for last in ["final", "cold"] {
        let exec = json!({ "kind": "sequence", "components": ["/_/pass", format!("/_/{last}")] });
        dev.rest(
            "PUT",
            &format!("actions/to-{last}"),
            &json!({ "exec": exec }),
        );
    }
    let given = json!({ "MODE": "given", "n": 2 });
    let overridden = json!({ "p": { "n": 2 }, "mode": "given" });
    assert_eq!(call(&dev, "open", &given).body, overridden);
    assert_eq!(call(&dev, "final", &given).status, 400);
    assert_eq!(
        call(&dev, "to-final", &json!({ "next": given })).body,
        overridden
    );
    let unbound = json!({ "p": [1], "mode": null });
    assert_eq!(call(&dev, "to-cold", &json!({ "next": [1] })).body, unbound);
}

#[test]
fn parameters_and_results_have_openwhisks_limits() {
    let dev = bare(Home::new().with_variable("TRAPEZE_RESULT_SIZE", "2MB"));
    let code = "exports.main = ({ size }) => ({ a: 'x'.repeat(size) })";
    let bound = |size| json!([{ "key": "bound", "value": "x".repeat(size) }]);
    let refused = create(&dev, "large", code, &bound(1 << 20));
    assert_eq!(refused.status, 413);
    assert_contains(refused.body.to_string(), "parameters larger than allowed");
    assert_eq!(create(&dev, "large", code, &bound(600_000)).status, 200);
    let together = call(&dev, "large", &json!({ "more": "x".repeat(600_000) }));
    assert_eq!(together.status, 413);
    let of_size = |size: usize| {
        call(
            &dev,
            "large",
            &json!({ "size": size - r#"{"a":""}"#.len() }),
        )
    };
    assert_eq!(of_size(1 << 20).status, 200);
    assert_contains(
        of_size((1 << 20) + 1).body.to_string(),
        "exceeded the allowed length",
    );
}

#[test]
fn a_removed_proxy_has_no_time_to_clean_up_and_its_files_go_later() {
    let mut dev = bare(Home::new());
    let folders = |home: &Home| fs::read_dir(home.path("tmp")).unwrap().count();
    create(&dev, "brief", "exports.main = () => ({})", &json!([]));
    assert_eq!(call(&dev, "brief", &json!({})).status, 200);
    let processes = descendants_of(dev.running.pid());
    dev.rest("DELETE", "actions/brief", &json!({}));
    eventually("all have ended", || !processes.iter().any(is_alive));
    assert_eq!(folders(&dev.home), 1);
    dev.running.stop();
    assert_eq!(folders(&dev.home), 0);
}

#[test]
fn an_idle_proxy_is_frozen_and_serves_again_and_does_not_outlive_it() {
    // As in a container, where the kernel does not wake the stopped processes of a dead parent.
    nix::sys::prctl::set_child_subreaper(true).unwrap();
    let mut dev = bare(Home::new());
    for name in ["one", "two"] {
        create(&dev, name, "exports.main = () => ({})", &json!([]));
        call(&dev, name, &json!({}));
    }
    let pid = dev.running.pid();
    let frozen = || {
        let status = |pid| fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        let statuses = descendants_of(pid).into_iter().map(status);
        statuses
            .filter(|it| it.contains(&format!(") T {pid} ")))
            .count()
    };
    eventually("both are frozen", || frozen() == 2);
    let again = dev.rest("POST", "actions/one?blocking=true", &json!({}));
    assert_eq!(again.status, 200);
    assert_lacks(again.body.to_string(), "initTime");
    let processes = descendants_of(pid);
    dev.running.kill();
    eventually("all have ended", || !processes.iter().any(is_alive));
}
