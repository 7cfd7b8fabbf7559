//! `trapeze doctor --apihost`, against `trapeze dev`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::doctor::line;
use crate::support::*;

const QUICK: [&str; 3] = ["doctor", "--containers", "0"];

fn platform(options: &[&str]) -> Dev {
    let home = Home::new();
    home.write("app/trapeze.toml", "name = \"empty\"");
    let store = format!("sqlite://{}", home.path("store.db").display());
    home.with_variable("TRAPEZE_STORE", store).dev(options)
}

fn actions(dev: &Dev) -> Value {
    dev.rest("GET", "actions", &json!({})).body
}

#[track_caller]
fn assert_nothing_is_left(dev: &Dev) {
    assert_eq!(actions(dev), json!([]));
    assert_eq!(dev.home.trapeze(&["user", "list"]).success(), "");
}

/// Exactly these subjects fail, each with its words.
#[track_caller]
fn assert_faults(output: &Output, faults: &[(&str, &str)]) {
    let failed = output.stdout.lines().filter(|it| it.starts_with("FAIL"));
    assert_eq!(
        (failed.count(), output.code),
        (faults.len(), Some(1)),
        "{output:#?}"
    );
    for (subject, words) in faults {
        assert_contains(line(&output.stdout, subject), &format!("FAIL {subject}"));
        assert_contains(line(&output.stdout, subject), words);
    }
}

#[test]
fn a_healthy_platform_passes_and_keeps_nothing_of_the_probe() {
    let dev = platform(&[]);
    dev.home
        .write("retired", "\u{feff}an-id:no-longer-valid\r\n");
    let arguments = ["doctor", "--containers", "2", "--retired-key", "retired"];
    let report = Output::of(&mut dev.command(&arguments), b"").success();
    let subjects =
        "OpenWhisk published key sandbox fresh raise store API payload containers removal";
    for subject in subjects.split(' ') {
        assert_contains(line(&report, subject), &format!("ok {subject}"));
    }
    assert_lacks(report, NAMESPACE_KEY);
    assert_nothing_is_left(&dev);
}

#[test]
fn a_platform_with_few_containers_is_told_so() {
    let dev = platform(&["--proxies", "4"]);
    let report = Output::of(&mut dev.command(&["doctor", "--containers", "5"]), b"").success();
    assert_contains(line(&report, "containers"), "note containers only");
}

#[test]
fn each_fault_is_named_and_the_probe_is_removed_all_the_same() {
    let dev = platform(&[]);
    let other_store = format!("sqlite://{}", dev.home.path("other.db").display());
    let other_key = dev.home.trapeze(&["key", "new"]).success();
    for (name, value, fault) in [
        ("TRAPEZE_KEY", &*other_key, ("key", "the same TRAPEZE_KEY")),
        (
            "TRAPEZE_STORE",
            &other_store,
            ("store", "the same TRAPEZE_STORE"),
        ),
        (
            "TRAPEZE_AUTH",
            "a:b",
            ("OpenWhisk", "refuses the namespace key"),
        ),
    ] {
        assert_faults(
            &Output::of(dev.command(&QUICK).env(name, value), b""),
            &[fault],
        );
        assert_nothing_is_left(&dev);
    }
    dev.home.write("retired", NAMESPACE_KEY);
    let flags = ["--kind", "unknown:1", "--retired-key", "retired"];
    let output = Output::of(dev.command(&QUICK).args(flags), b"");
    assert_faults(
        &output,
        &[("published", "still works"), ("probe", "cannot create")],
    );
    assert_contains(
        dev.home.trapeze(&["doctor", "--kind", "a:1"]).failure(),
        "--apihost",
    );
}

#[test]
fn an_interrupted_doctor_removes_its_probe() {
    let dev = platform(&[]);
    let mut doctor = dev
        .command(&["doctor"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(doctor.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    // Next it holds the containers for seconds.
    assert!(lines.any(|line| line.contains(" payload ")));
    assert_ne!(actions(&dev), json!([]));
    kill(Pid::from_raw(doctor.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_contains(lines.last().unwrap(), "is gone");
    assert_eq!(doctor.wait().unwrap().code(), Some(1));
    assert_nothing_is_left(&dev);
}

/// `trapeze dev` has no such limits. This answers as OpenWhisk's controller does, and takes no action.
fn controller_with(system: Value, namespace: Value) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let host = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let (status, body) = match head[0].rsplit_once(' ').unwrap().0 {
                "GET /" => (200, json!({ "limits": system })),
                "GET /api/v1/namespaces/_/limits" => (200, namespace.clone()),
                "GET /api/v1/namespaces/_/actions?limit=1" => (200, json!([])),
                _ => (404, json!({})),
            };
            write!(
                &stream,
                "HTTP/1.1 {status} \r\nConnection: close\r\n\r\n{body}"
            )
            .unwrap();
        }
    });
    host
}

#[test]
fn limits_that_are_too_low_are_named_with_their_settings() {
    let system = json!({
        "actions_per_minute": 60, "concurrent_actions": 30, "sequence_length": 20,
        "max_action_memory": 128 << 20, "max_action_duration": 300_000,
    });
    let host = controller_with(system, json!({ "concurrentInvocations": 1000 }));
    let output = Home::new().trapeze(&["doctor", "--apihost", &host, "--auth", "a:b"]);
    let faults = [
        ("rate", "60 calls a minute"),
        ("memory", "whisk.memory.max"),
        ("probe", "404"),
    ];
    assert_faults(&output, &faults);
    for (subject, words) in [
        ("concurrency", "ok concurrency 1000"),
        ("time", "ok time 300 s"),
        ("sequence", "note sequence 20 steps"),
    ] {
        assert_contains(line(&output.stdout, subject), words);
    }
}
