use std::fs;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::support::{Home, Host, POLICY, assert_contains, eventually, tar_gz, zip};
use crate::{NOTES, result_of};

const ECHO: &str = "#!/bin/sh\ncat";

#[track_caller]
fn assert_no_temporary_files(home: &Home) {
    assert_eq!(fs::read_dir(home.path("tmp")).unwrap().count(), 0);
}

#[test]
fn eve_cannot_read_bobs_note_and_the_admin_can_on_every_kind_of_host() {
    for host in Host::ALL {
        let home = Home::on(host).with_policy(include_str!("../../examples/notes/policy.toml"));
        home.write("notes.js", NOTES);
        let run = |label, more: &[&str]| {
            let arguments = ["notes.js", "--as", label, "--param", "owner", "bob"];
            result_of(&home, &[&arguments, more].concat())
        };
        run("user:bob", &["--param", "text", "buy milk"]);
        assert_eq!(run("user:eve", &[]), json!({ "note": null }));
        assert_eq!(run("admin", &[]), json!({ "note": "buy milk" }));
        assert_no_temporary_files(&home);
    }
}

#[test]
fn a_file_a_folder_and_an_archive_all_run() {
    let home = Home::on(Host::NOT_ROOT);
    for (name, code) in [("index.js", "exports.main = (p) => p;"), ("exec", ECHO)] {
        for action in [
            home.write(&format!("é {name}/{name}"), code),
            home.path(format!("é {name}")),
            home.write("a.zip", zip(&[(name, code)])),
            home.write("a.tar.gz", tar_gz(&[(name, code)])),
        ] {
            let result = result_of(&home, &[action.to_str().unwrap(), "-p", "n", "1"]);
            assert_eq!(result, json!({ "n": 1 }), "{action:?}");
        }
    }
}

#[test]
fn the_result_is_alone_on_standard_output_and_the_log_has_no_markers() {
    let home = Home::new();
    home.write("a.js", "function go() { console.log('hi'); return [1]; }");
    let output = home.trapeze(&["run", "a.js", "--main", "go"]);
    assert_eq!([&output.stdout, &output.stderr], ["[1]\n", "hi\n"]);
    output.success();
}

#[test]
fn a_parameter_is_json_if_it_can_be_and_overrides_the_file() {
    let home = Home::new();
    home.write("echo", ECHO);
    home.write("p.json", r#"{ "kept": 1.10, "a": "lost" }"#);
    let given = ["-1", "007", "12345678901234567890123", "\"1\"", "--b", ""];
    let mut arguments = vec!["run", "echo", "--param-file", "p.json"];
    for (key, value) in ["a", "b", "c", "d", "e", "f"].into_iter().zip(given) {
        arguments.extend(["--param", key, value]);
    }
    assert_eq!(
        home.trapeze(&arguments).success(),
        r#"{"kept":1.10,"a":-1,"b":"007","c":12345678901234567890123,"d":"1","e":"--b","f":""}"#
    );
}

#[test]
fn a_failed_action_prints_its_error_and_exits_with_1() {
    let home = Home::new();
    for (code, cause) in [
        ("const main = () => ({ error: 'sold out' });", "sold out"),
        ("const main = () => ({ error: null });", "null"),
        (r"const main = () => ({ '\ud83c': 1, error: 2 });", "2"),
        ("const main = () => 1;", "dictionary"),
        ("(", "SyntaxError"),
        ("#!/bin/sh\nexit 3", "status 3"),
    ] {
        home.write("action", code);
        let output = home.trapeze(&["run", "action"]);
        assert_eq!(output.code, Some(1), "{code}");
        assert_contains(output.stdout.split_once("\"error\":").unwrap().1, cause);
    }
    assert_no_temporary_files(&home);
}

#[test]
fn a_mistake_on_the_command_line_is_named() {
    let home = Home::new();
    home.write("echo", ECHO);
    home.write("p.toml", POLICY);
    home.write("list.json", "[1]");
    home.write("cut.json", "{\n\"a\": ");
    for (arguments, cause) in [
        ("absent.js", "cannot find the action \"absent.js\""),
        ("echo --as admin", "--as needs a policy"),
        ("echo --policy p.toml", "add --as LABEL"),
        ("echo --policy p.toml --as admn", "did you mean \"admin\"?"),
        ("echo --policy p.toml --as user:", "cannot be empty"),
        ("echo -p alone", "2 values required"),
        ("echo -P absent.json", "cannot read \"absent.json\""),
        ("echo -P list.json", "does not hold a JSON object"),
        ("echo -P cut.json", "line 2"),
        ("echo --memory 256", "a size with a unit"),
        ("echo --timeout 60", "a time with a unit"),
        ("echo --timeout 0s", "above zero"),
        ("echo --pass-env TRAPEZE_KEY", "never given to actions"),
        (".", "set TRAPEZE_STATE_DIR"),
    ] {
        let arguments: Vec<_> = ["run"].into_iter().chain(arguments.split(' ')).collect();
        assert_contains(home.trapeze(&arguments).failure(), cause);
    }
}

#[test]
fn an_interrupted_run_leaves_no_files() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let home = Home::new();
        home.write("slow", "#!/bin/sh\necho begun >&2; sleep 50");
        let log = fs::File::create(home.path("log")).unwrap();
        let mut command = home.command();
        command.args(["run", "slow"]).stdin(Stdio::null());
        let mut child = command.stderr(log).spawn().unwrap();
        let said = || fs::read_to_string(home.path("log")).unwrap();
        eventually("the action has begun", || said().contains("begun"));
        kill(Pid::from_raw(child.id().cast_signed()), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(1), "{signal}");
        assert_contains(said(), "interrupted");
        assert_no_temporary_files(&home);
    }
}
