//! Scripts, ELF files and archives with `exec`, as on the docker skeleton.

use std::fs;

use serde_json::json;

use crate::support::{Home, assert_contains, compile, tar_gz, zip};
use crate::{NATIVE_ECHO, archive_result, logs, source_result};

// upstream D6
#[test]
fn an_archives_exec_runs_and_its_earlier_lines_are_the_log() {
    let files = [
        ("exec", "#!/bin/sh\necho first; echo '{\"n\": 1}'; bin/last"),
        ("bin/last", "#!/bin/sh\ncat result.json"),
        ("result.json", "{\"n\": 2}\n\n"),
    ];
    for archive in [zip(&files), tar_gz(&files)] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let code = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, archive);
        let without_main = json!({ "code": code, "binary": true });
        proxy.init_with(without_main).result();
        assert_eq!(proxy.run(json!({})).result(), json!({ "n": 2 }));
        assert_eq!(logs(&proxy, 1), ["first\n{\"n\": 1}\n", ""]);
    }
}

// upstream D7
#[test]
fn the_working_directory_is_action() {
    let code = "#!/bin/sh\nprintf '[\"%s\", \"%s\"]' \"$PWD\" \"$(pwd -P)\"";
    assert_eq!(source_result(code), json!(["/action", "/action"]));
}

// upstream D8
#[test]
fn an_array_is_a_result() {
    assert_eq!(source_result("#!/bin/sh\necho '[1, 2]'"), json!([1, 2]));
}

// upstream D9
#[test]
fn an_array_input_reaches_the_first_argument() {
    let home = Home::new();
    let proxy = home.action("#!/bin/sh\necho \"$1\"", &[]);
    assert_eq!(proxy.run(json!(["x", "y"])).result(), json!(["x", "y"]));
}

#[test]
fn input_too_long_for_an_argument_comes_on_standard_input_alone() {
    let home = Home::new();
    let proxy = home.action("#!/bin/sh\necho \"[$#, $(wc -c)]\"", &[]);
    for (bytes, arguments) in [(131_071, 1), (131_072, 0)] {
        let value = json!(["a".repeat(bytes - r#"[""]"#.len())]);
        assert_eq!(proxy.run(value).result(), json!([arguments, bytes]));
    }
}

#[test]
fn an_action_need_not_read_its_input() {
    let home = Home::new();
    let proxy = home.action("#!/bin/sh\necho {}", &[]);
    assert_eq!(proxy.run(json!(["a".repeat(900_000)])).result(), json!({}));
}

#[test]
fn an_elf_file_runs_bare_or_in_an_archive() {
    let program = fs::read(compile("tests/contract/sample.c")).unwrap();
    for code in [zip(&[("exec", &program)]), program] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        proxy.init_binary(&code).result();
        let result = proxy.run(json!([1])).result();
        assert_eq!(result, json!({ "language": "C", "given": [1] }));
        assert_eq!(logs(&proxy, 1), ["a line from C\n", ""]);
    }
}

#[test]
fn exec_wins_over_index_js() {
    let files = [("exec", "#!/bin/sh\necho [1]"), ("index.js", "throw 1")];
    assert_eq!(archive_result("main", &zip(&files)), json!([1]));
}

#[test]
fn big_numbers_and_key_order_survive_both_ways() {
    let home = Home::new();
    let proxy = home.action(NATIVE_ECHO, &[]);
    let value = r#"{"z":123456789012345678901234567890,"2":0.10000000000000000001,"1":1.0}"#;
    let body = format!("{{\"value\": {value}}}");
    assert_eq!(proxy.request("POST", "/run", body.as_bytes()).text, value);
}

#[test]
fn an_indented_request_arrives_as_one_line() {
    let home = Home::new();
    let proxy = home.action(NATIVE_ECHO, &[]);
    let body = format!("{:#}", json!({ "value": { "a": [1] } })).replace('\n', "\r\n");
    let reply = proxy.request("POST", "/run", body.as_bytes());
    assert_eq!(reply.result(), json!({ "a": [1] }));
}

#[test]
fn a_result_counts_whatever_the_exit_status() {
    assert_eq!(source_result("#!/bin/sh\necho [1]; exit 3"), json!([1]));
}

#[test]
fn a_missing_interpreter_is_an_error_of_the_run() {
    let home = Home::new();
    let proxy = home.action("#!/usr/bin/no-such-shell\n", &[]);
    assert_contains(proxy.run(json!({})).error(200), "could not be started");
    assert_eq!(proxy.markers(), 1);
}
