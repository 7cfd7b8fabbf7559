use nix::libc::{ENOSYS, SYS_landlock_create_ruleset};

use crate::support::{Home, Host, Output, POLICY, assert_contains, assert_lacks};

/// The line about `subject`, with single spaces.
#[track_caller]
pub fn line(report: &str, subject: &str) -> String {
    let mut lines = report.lines().map(|l| Vec::from_iter(l.split_whitespace()));
    let found = lines.find(|words| words.get(1) == Some(&subject));
    found.expect(report).join(" ")
}

#[test]
fn every_kind_of_host_is_healthy_and_is_told_what_it_lacks() {
    for host in Host::ALL {
        let home = Home::on(host).with_policy(POLICY);
        let report = home.trapeze(&["doctor"]).success();
        for subject in [
            "Landlock", "seccomp", "ptrace", "sandbox", "Node", "raise", "store",
        ] {
            assert_contains(line(&report, subject), &format!("ok {subject}"));
        }
        let tmp = if host.namespaces {
            "private"
        } else {
            "$TMPDIR"
        };
        assert_contains(line(&report, "/tmp"), tmp);
    }
}

#[test]
fn a_kernel_without_landlock_fails_with_the_remedy() {
    let mut home = Home::new();
    home.refused_calls = vec![(SYS_landlock_create_ruleset, ENOSYS)];
    let output = home.trapeze(&["doctor"]);
    assert_contains(line(&output.stdout, "Landlock"), "FAIL Landlock");
    assert_contains(line(&output.stdout, "Landlock"), "use Linux 6.2 or later");
    assert_contains(line(&output.stdout, "seccomp"), "ok seccomp");
    output.failure();
}

#[test]
fn a_machine_without_node_is_healthy_and_is_told_so() {
    let home = Home::new();
    let mut command = home.command();
    command.env("PATH", home.path("tmp")).arg("doctor");
    let report = Output::of(&mut command, b"").success();
    assert_contains(line(&report, "Node"), "its actions do not run");
}

#[test]
fn a_store_or_a_key_that_does_not_work_is_the_one_to_fail() {
    for (file, subject) in [("state/store.db", "store"), ("state/key", "key")] {
        for home in [Home::new(), Home::new().with_policy(POLICY)] {
            home.write(file, "not what it should be");
            let output = home.trapeze(&["doctor"]);
            assert_contains(line(&output.stdout, subject), &format!("FAIL {subject}"));
            assert_contains(line(&output.stdout, "sandbox"), "ok sandbox");
            assert_lacks(&output.stdout, "not what it should be");
            output.failure();
        }
    }
}
