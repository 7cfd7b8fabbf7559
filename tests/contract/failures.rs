//! A failure of the action itself is a 200 with `error`, and the next run works. The stock runtimes
//! give another status or none, which costs the warm container.

use std::time::Duration;

use serde_json::json;

use crate::support::{Home, assert_contains, deadline_in};
use crate::{ECHOES, logs};

/// A Node action that does `fault` when told to.
fn node(fault: &str) -> String {
    format!("function main(p) {{ if (p.fail) {{ {fault} }} return p; }}")
}

fn native(fault: &str) -> String {
    format!("#!/bin/sh\ncase $1 in *fail*) {fault} ;; *) cat ;; esac")
}

/// The error of the failing run, which must be in the log too.
#[track_caller]
fn survived_error(code: &str, options: &[&str], time: Duration) -> String {
    let home = Home::new();
    let proxy = home.action(code, options);
    let run = json!({ "value": { "fail": true }, "deadline": deadline_in(time) });
    let error = proxy.post("/run", &run).error(200);
    assert_contains(&logs(&proxy, 1)[1], error.lines().next().unwrap());
    assert_eq!(proxy.run(json!({ "n": 1 })).result(), json!({ "n": 1 }));
    assert_eq!(proxy.markers(), 2);
    error
}

#[track_caller]
fn error_of(code: &str) -> String {
    survived_error(code, &[], Duration::from_secs(60))
}

// upstream N3
#[test]
fn a_thrown_string_is_in_the_error() {
    let error = error_of(&node("throw 'sold out';"));
    assert_eq!(error, "An error has occurred: sold out");
}

// upstream N11
#[test]
fn requiring_a_missing_module_in_a_run_is_an_error() {
    let error = error_of(&node("require('.absent');"));
    assert_contains(error, "Error: Cannot find module '.absent'");
}

#[test]
fn a_throw_in_a_callback_or_a_stray_rejection_is_an_error() {
    for fault in [
        "setTimeout(() => { throw new Error('stray'); })",
        "Promise.reject(new Error('stray'))",
    ] {
        let code = node(&format!("return new Promise(() => {{ {fault}; }});"));
        assert_contains(error_of(&code), "Error: stray");
    }
}

#[test]
fn a_promise_that_can_never_settle_is_an_error_that_says_so() {
    let error = error_of(&node("return new Promise(() => {});"));
    assert_contains(error, "promise is still pending");
}

#[test]
fn a_result_that_json_cannot_hold_is_an_error() {
    for (fault, cause) in [("p.self = p;", "circular"), ("p.n = 1n;", "BigInt")] {
        assert_contains(error_of(&node(fault)), cause);
    }
}

// upstream E7
#[test]
fn an_exit_or_a_crash_during_a_run_is_an_error() {
    for (code, cause) in [
        (node("process.exit(3);"), "status 3"),
        (node("process.kill(process.pid, 'SIGKILL');"), "SIGKILL"),
        (native("exit 3"), "status 3"),
        (native("kill -SEGV $$"), "SIGSEGV"),
    ] {
        assert_contains(error_of(&code), cause);
    }
}

// upstream E6
#[test]
fn a_run_that_hangs_is_ended_at_its_deadline() {
    for code in [node("for (;;);"), native("sleep 100")] {
        let error = survived_error(&code, &[], Duration::from_millis(700));
        assert_contains(error, "time limit");
    }
}

#[test]
fn running_out_of_memory_is_an_error() {
    let code = node("const all = []; for (;;) all.push(Buffer.alloc(1 << 20, 1));");
    let error = survived_error(&code, &["--memory", "128MB"], Duration::from_secs(60));
    assert_contains(error, "memory limit of 128 MB");
}

// https://github.com/apache/openwhisk/issues/4750
#[test]
fn an_oversized_result_is_an_error() {
    for code in [
        node("return { text: 'x'.repeat(1_150_000) };"),
        native("printf '{\"text\": \"%01150000d\"}' 0"),
    ] {
        assert_contains(error_of(&code), "result exceeded the limit of 1 MB");
    }
}

// upstream E4
#[test]
fn code_that_hangs_while_loading_fails_init_at_its_deadline() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let env = json!({ "__OW_DEADLINE": deadline_in(Duration::from_millis(700)) });
    let reply = proxy.init_with(json!({ "code": "for (;;);", "env": env }));
    assert_contains(reply.error(502), "time limit");
    assert_eq!(proxy.markers(), 1);
    proxy.init(ECHOES[0]).result();
}

// upstream E5
#[test]
fn code_that_exits_while_loading_fails_init_and_keeps_its_log() {
    for next in ECHOES {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let reply = proxy.init("console.log('leaving'); process.exit(3);");
        assert_contains(reply.error(502), "status 3");
        assert_eq!(logs(&proxy, 1)[0], "leaving\n");
        proxy.init(next).result();
        assert_eq!(proxy.run(json!([1])).result(), json!([1]));
    }
}
