//! A template that lies to the proxy still carries nothing from one activation to the next.

use std::process::Command;

use crate::support::{Home, Host, Output, compile, compile_library, zip};
use crate::{RUNS, values_from_forks, values_from_new_processes};

const SOURCE: &str = "tests/forking/hostile.c";

/// `refusal` is the supervisor's reason for not making a template, if it must not.
fn check(trick: &str, refusal: Option<&str>) {
    let library = std::fs::read(compile_library(SOURCE)).unwrap();
    let node = format!("process.env.TRICK = '{trick}'; require('./addon.node');");
    let python = format!(
        "import ctypes, os\nos.environ['TRICK'] = '{trick}'\nctypes.CDLL('./addon.node').napi_register_module_v1()"
    );
    for (file, code) in [("index.js", node), ("__main__.py", python)] {
        let archive = zip(&[(file, code.into()), ("addon.node", library.clone())]);
        for host in Host::ALL {
            let home = Home::on(host);
            let proxy = home.action_of(&archive);
            let counts = match refusal {
                Some(reason) => values_from_new_processes(&proxy, reason),
                None => values_from_forks(&proxy),
            };
            assert_eq!(counts, [1; RUNS], "{trick} in {file} on {host:?}");
        }
    }
    let home = Home::new();
    let mut control = Command::new(compile(SOURCE));
    control.env("TRICK", trick).env("TMPDIR", home.path("tmp"));
    assert_eq!(Output::of(&mut control, b"").success(), "1\n2", "{trick}");
}

#[test]
fn a_descriptor() {
    check("offset", Some(r#"keeps "/etc/passwd" open"#));
    check("eventfd", Some("eventfd"));
}

#[test]
fn a_shared_mapping() {
    for trick in ["shared", "dormant", "zero", "file"] {
        check(trick, Some("keeps a shared mapping"));
    }
}

#[test]
fn a_working_directory() {
    check("directory", Some("kept\" in the scratch directory"));
}

#[test]
fn a_child_process() {
    check("process", Some("keeps a child process running"));
}

#[test]
fn a_thread() {
    check("thread", None);
}

#[test]
fn a_parent_that_counts_its_forks() {
    check("parent", None);
}

#[test]
fn a_signal_to_the_template() {
    check("signal", None);
}

#[test]
fn a_fork_from_code_that_can_be_overwritten() {
    check("writable", Some("forked from code that could change"));
}
