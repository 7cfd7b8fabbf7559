//! What holds for Node and native actions alike.

use std::thread;

use serde_json::json;

use crate::support::{Home, MARKER, assert_contains};
use crate::{ECHOES, NATIVE_ECHO, NODE_ECHO, logs};

const NO_CODE: &str = "Missing main/no code to execute.";

// upstream B1, B2, N2
#[test]
fn init_without_code_is_refused() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for body in [
        json!({ "value": { "code": "", "main": "" } }),
        json!({ "value": { "code": "", "main": "main", "binary": true } }),
        json!({ "value": { "code": null, "env": null } }),
        json!({}),
    ] {
        assert_eq!(proxy.post("/init", &body).error(403), NO_CODE, "{body}");
    }
    assert_eq!(logs(&proxy, 0), ["", ""]);
}

// upstream B3
#[test]
fn a_result_that_is_no_dictionary_is_a_developer_error() {
    for (code, expected) in [
        ("const main = () => 'text';", "dictionary"),
        ("const main = () => 7;", "dictionary"),
        ("const main = async () => null;", "dictionary"),
        ("#!/bin/sh\necho plain words", "dictionary or array"),
        ("#!/bin/sh\necho 7", "dictionary or array"),
    ] {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        let error = proxy.run(json!({})).error(502);
        assert_eq!(error, format!("The action did not return a {expected}."));
        assert_eq!(proxy.markers(), 1);
    }
}

// upstream B4
#[test]
fn a_second_init_is_refused_and_changes_nothing() {
    const REPEATED: &str = "Cannot initialize the action more than once.";
    for code in ECHOES {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        assert_eq!(proxy.init("#!/bin/sh\necho {}").error(403), REPEATED);
        assert_contains(logs(&proxy, 0).concat(), REPEATED);
        assert_eq!(proxy.run(json!({ "n": 1 })).result(), json!({ "n": 1 }));
    }
}

// upstream B5
#[test]
fn the_entry_point_may_have_another_name() {
    for code in ["function start(params) { return params; }", NATIVE_ECHO] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let init = json!({ "code": code, "main": "start" });
        proxy.init_with(init).result();
        assert_eq!(proxy.run(json!({ "n": 1 })).result(), json!({ "n": 1 }));
        assert_eq!(logs(&proxy, 1), ["", ""]);
    }
}

// upstream B6
#[test]
fn values_echo_and_each_stream_ends_with_its_marker() {
    let values = [
        json!({ "text": "a \"quoted\"\nline \\ \u{0} \u{2028}" }),
        json!({ "ключ": "日本語 🎪" }),
        json!({ "list": [42, -1.5, true, null] }),
        json!({ "outer": { "inner": { "empty": {} } } }),
        json!(["an", "array"]),
    ];
    for code in [
        "function main(p) { console.log('to out'); console.error('to err'); return p; }",
        "#!/bin/sh\necho to out; echo to err >&2; printf '%s\\n' \"$1\"",
    ] {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        for value in &values {
            assert_eq!(proxy.run(value.clone()).result(), *value);
        }
        let each_run = |line| format!("{line}\n{MARKER}\n").repeat(values.len());
        assert_eq!(proxy.stdout(), each_run("to out"));
        assert_eq!(proxy.stderr(), each_run("to err"));
    }
}

// upstream B7
#[test]
fn unicode_survives_in_source_input_result_and_log() {
    for code in [
        "function main([side]) { const all = `${side}🎪${side}`; console.log(all); return [all]; }",
        "#!/bin/sh\nside=$(tr -d '[]\"'); echo \"$side🎪$side\"; echo \"[\\\"$side🎪$side\\\"]\"",
    ] {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        assert_eq!(proxy.run(json!(["é✓"])).result(), json!(["é✓🎪é✓"]));
        assert_eq!(logs(&proxy, 1), ["é✓🎪é✓\n", ""]);
    }
}

// upstream B10
#[test]
fn a_megabyte_of_input_echoes_intact() {
    let value = json!({ "arg": "a".repeat(1_048_561) });
    for code in ECHOES {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        assert!(proxy.run(value.clone()).result() == value);
        assert_eq!(logs(&proxy, 1), ["", ""]);
    }
}

// upstream N32 and N33, but overlapping runs queue instead of sharing a process or being refused
#[test]
fn overlapping_runs_queue_and_all_succeed() {
    let node = "async function main(p) {
        console.log('begin'); await new Promise((go) => setTimeout(go, 20)); console.log('end');
        return p;
    }";
    for (code, runs) in [(node, 8), ("#!/bin/sh\necho begin; echo end; cat", 128)] {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        let client = *proxy;
        thread::scope(|scope| {
            for n in 0..runs {
                scope.spawn(move || assert_eq!(client.run(json!([n])).result(), json!([n])));
            }
        });
        let one_run = format!("begin\nend\n{MARKER}\n");
        assert_eq!(proxy.stdout(), one_run.repeat(runs));
        assert_eq!(proxy.markers(), runs);
    }
}

#[test]
fn run_before_init_is_refused_without_markers() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    assert_contains(proxy.run(json!({})).error(403), "not initialized");
    assert_eq!(logs(&proxy, 0), ["", ""]);
}

#[test]
fn a_run_without_a_value_gets_an_empty_object() {
    for code in ECHOES {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        for body in [json!({}), json!({ "value": null })] {
            assert_eq!(proxy.post("/run", &body).result(), json!({}));
        }
    }
}

// upstream D4
#[test]
fn a_scalar_value_is_refused_as_each_stock_runtime_refuses_it() {
    for (code, status, markers) in [(NATIVE_ECHO, 404, 1), (NODE_ECHO, 403, 0)] {
        let home = Home::new();
        let proxy = home.action(code, &[]);
        assert_contains(proxy.run(json!("A")).error(status), "object or array");
        assert_eq!(logs(&proxy, markers), ["", ""]);
    }
}

#[test]
fn an_unknown_route_is_404() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for (method, path) in [("POST", "/"), ("POST", "/run/x"), ("GET", "/init")] {
        assert_contains(proxy.request(method, path, b"").error(404), "POST /init");
    }
}

#[test]
fn an_unfinished_line_or_a_printed_marker_does_not_shift_the_log() {
    for code in [
        format!(
            "function main() {{ console.log('{MARKER}'); process.stderr.write('cut'); return {{}}; }}"
        ),
        format!("#!/bin/sh\necho {MARKER}; printf cut >&2; echo {{}}"),
    ] {
        let home = Home::new();
        let proxy = home.action(&code, &[]);
        proxy.run(json!({})).result();
        assert_eq!(proxy.stdout().matches(MARKER).count(), 1);
        assert_eq!(logs(&proxy, 1)[1], "cut\n");
    }
}
