//! A template that lies to the proxy still carries nothing from one activation to the next.

use std::process::Command;

use crate::support::{Home, Host, Output, compile};
use crate::{RUNS, values_from_forks, values_from_new_processes, with_addon};

const SOURCE: &str = "tests/forking/hostile.c";

/// `refusal` is the supervisor's reason for not making a template, if it must not.
fn check(trick: &str, refusal: Option<&str>) {
    for host in Host::ALL {
        let home = Home::on(host);
        let code = format!("process.env.TRICK = '{trick}'; require('./addon.node');");
        let proxy = with_addon(&home, SOURCE, &code);
        let counts = match refusal {
            Some(reason) => values_from_new_processes(&proxy, reason),
            None => values_from_forks(&proxy),
        };
        assert_eq!(counts, [1; RUNS], "{trick} on {host:?}");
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
