//! A policy that does not load stops every command that reads it.

use crate::support::{Home, Output, assert_contains};

const READERS: [&[&str]; 7] = [
    &["policy", "check"],
    &["policy", "explain", "public", "top"],
    &["token", "--label", "public"],
    &["user", "add", "bob", "--label", "public"],
    &["run", "action.js", "--as", "public"],
    &["proxy", "--listen", "127.0.0.1:0"],
    &["doctor"],
];

#[track_caller]
fn assert_all_refuse(home: &Home, parts: &[&str]) {
    home.write("action.js", "function main() {}");
    for arguments in READERS {
        let mut command = home.command();
        command.env("TRAPEZE_POLICY", "policy.toml").args(arguments);
        let error = Output::of(&mut command, b"").failure();
        parts.iter().for_each(|part| assert_contains(&error, part));
    }
}

#[test]
fn a_fault_is_shown_with_its_place_and_a_remedy() {
    for (policy, parts) in [
        (
            "[labels]\nadmin = []\nstaff = [\"admn\"]",
            ["policy.toml:3:10", "^^^^^^", "did you mean \"admin\"?"],
        ),
        (
            "[labels]\na = [\"b\"]\nb = [\"a\"]",
            ["policy.toml:3:6", "cycle: a -> b -> a", "remove one"],
        ),
        (
            "[labels]\n[auth]\nanonymus = true",
            ["policy.toml:3:1", "^^^^^^^^", "did you mean \"anonymous\"?"],
        ),
        (
            "[labels]\nuser:{id} = []",
            ["policy.toml:2:", "not valid TOML", "needs quotes"],
        ),
        (
            "[labels]\nadmin =\u{a0}[]",
            [
                "policy.toml:2:",
                "not valid TOML",
                "invisible character U+00A0",
            ],
        ),
        (
            "```toml\n[labels]\n```",
            ["policy.toml:1:", "not valid TOML", "Markdown fence"],
        ),
        (
            "\u{feff}[labels]\r\n\"é\" = []\r\n\"é\" = []\r\n",
            ["policy.toml:3:1", "not valid TOML", "duplicate key"],
        ),
    ] {
        assert_all_refuse(&Home::new().with_policy(policy), &parts);
    }
}

#[test]
fn an_empty_policy_does_not_mean_no_policy() {
    for policy in ["", "\u{feff}", "# Later.\n"] {
        assert_all_refuse(
            &Home::new().with_policy(policy),
            &["needs a [labels] table"],
        );
    }
}

#[test]
fn a_policy_that_cannot_be_read_is_named() {
    let home = Home::new();
    assert_all_refuse(&home, &["policy.toml", "No such file"]);
    home.write("policy.toml", b"[labels]\n\"caf\xe9\" = []");
    assert_all_refuse(&home, &["policy.toml", "line 2 is not UTF-8"]);

    let home = Home::new();
    home.write("policy.toml/inside", "");
    assert_all_refuse(&home, &["policy.toml", "Is a directory"]);
}

#[test]
fn an_empty_variable_does_not_mean_no_policy() {
    let home = Home::new();
    home.write("action.js", "function main() {}");
    let mut command = home.command();
    command.env("TRAPEZE_POLICY", "").args(["run", "action.js"]);
    let error = Output::of(&mut command, b"").failure();
    assert_contains(error, "--policy");
}
