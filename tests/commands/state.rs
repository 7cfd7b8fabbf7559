//! Where the key and the store are kept.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Home, Output, POLICY, assert_contains, assert_lacks};
use crate::{homes, result_of};

#[test]
fn state_is_made_in_the_home_directory_for_its_owner_alone() {
    for home in homes() {
        for arguments in [&["token", "--label", "admin"][..], &["user", "list"]] {
            let mut command = home.command();
            command.env_remove("TRAPEZE_STATE_DIR").args(arguments);
            Output::of(&mut command, b"").success();
        }
        let state = home.path(".local/state/trapeze");
        for name in ["", "key", "store.db"] {
            let mode = state.join(name).metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o077, 0, "{name}");
        }
    }
}

#[test]
fn first_uses_that_race_agree_on_one_key_and_one_store() {
    let home = Home::new().with_policy(POLICY);
    let first_use = |name| {
        let header = home.bearer("admin");
        home.add_user(name, "admin", "secret").success();
        header
    };
    let headers = std::thread::scope(|scope| {
        let racers = ["a", "b", "c", "d"].map(|name| scope.spawn(move || first_use(name)));
        racers.map(|racer| racer.join().unwrap())
    });
    let proxy = home.action("#!/bin/sh\necho {}", &[]);
    for header in headers {
        proxy.run_as(&header, json!({})).result();
    }
    assert_eq!(home.trapeze(&["user", "list"]).success().lines().count(), 4);
}

#[test]
fn a_named_store_is_used_in_place_of_the_default() {
    let home = Home::new();
    let code = "const { store } = require('trapeze');
        const main = () => Promise.all([store.get('k'), store.put('k', 1)]);";
    home.write("a.js", code);
    for expected in ["[null,null]", "[1,null]"] {
        let mut command = home.command();
        command.env("TRAPEZE_STORE", "sqlite://my data/100%25.db");
        let printed = Output::of(command.args(["run", "a.js"]), b"").success();
        assert_eq!(printed, expected);
    }
    assert!(home.path("my data/100%25.db").metadata().unwrap().len() > 0);
    assert_eq!(result_of(&home, &["a.js"]), json!([null, null]));
}

#[test]
fn a_store_that_cannot_be_used_stops_the_proxy_and_is_left_as_it_was() {
    let home = Home::new();
    let letter = home.write("letter.txt", "Dear Bob");
    for (address, cause) in [
        ("sqlite://letter.txt", "not a database"),
        ("sqlite://store.db?mode=rwc", "no ?options"),
        (
            "postgres://localhost:1/hunter2@localhost/x",
            "percent-encoded",
        ),
        ("sqlite://letter.txt/below", "cannot open the store"),
        ("sqlite://", "sqlite://PATH"),
        ("other://ann:hunter2@", "sqlite://PATH"),
    ] {
        let mut command = home.command();
        command.args(["proxy", "--listen", "127.0.0.1:0"]);
        let error = Output::of(command.env("TRAPEZE_STORE", address), b"").failure();
        assert_contains(&error, cause);
        assert_lacks(error, "hunter2");
    }
    assert_eq!(fs::read_to_string(letter).unwrap(), "Dear Bob");
}
