//! No character in a user's id makes it another label, or a pattern for several.

use serde_json::json;

use crate::issuer::Issuer;
use crate::support::{Home, Proxy};
use crate::{WHO, assert_refused, basic, home};

const IDS: [&str; 14] = [
    "bob",
    "Bob",
    "bob ",
    "bob:",
    ":bob",
    "user:bob",
    "bob:admin",
    "%",
    "b%",
    "b_b",
    "%62ob",
    "{id}",
    "{",
    "\"]'--",
];
const RECORDER: &str = "const { label, store } = require('trapeze');
    async function main({ write }) {
        if (write) await Promise.all(['shared', write].map((key) => store.put(key, write)));
        return [await label(), await store.get('shared'), await store.keys()];
    }";

/// Everyone writes, and then each finds only their own writes.
#[track_caller]
fn assert_kept_apart(proxy: &Proxy, ids: &[&str], login: impl Fn(&str) -> String) {
    let logins: Vec<_> = ids.iter().map(|id| (id, login(id))).collect();
    for (id, login) in &logins {
        let write = json!({ "write": format!("of {id}") });
        proxy.run_as(login, write).result();
    }
    for (id, login) in &logins {
        let own = format!("of {id}");
        let expected = json!([format!("user:{id}"), own, [own, "shared"]]);
        assert_eq!(proxy.run_as(login, json!({})).result(), expected);
    }
}

#[test]
fn ids_in_tokens_are_kept_apart() {
    let home = home();
    let proxy = home.action(RECORDER, &[]);
    assert_kept_apart(&proxy, &IDS, |id| home.bearer(&format!("user:{id}")));
}

#[test]
fn ids_in_the_user_database_are_kept_apart() {
    let home = home();
    let proxy = home.action(RECORDER, &[]);
    assert_kept_apart(&proxy, &["bob", "b%", "b_b", "{id}", "bob:"], |id| {
        let (name, label) = (id.replace(':', ";"), format!("user:{id}"));
        home.add_user(&name, &label, "secret").success();
        basic(&name, "secret")
    });
}

#[test]
fn ids_from_an_issuer_are_kept_apart() {
    let issuer = Issuer::start();
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(RECORDER, &[]);
    assert_kept_apart(&proxy, &IDS, |id| issuer.token(json!({ "sub": id })));
}

#[test]
fn an_id_that_cannot_be_held_whole_is_refused_rather_than_cut() {
    let issuer = Issuer::start();
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    for (id, cause) in [
        ("", "empty"),
        ("bob\0x", "control characters"),
        ("bob\n", "control characters"),
        (&"b".repeat(256), "255 bytes"),
    ] {
        assert_refused(&proxy, &issuer.token(json!({ "sub": id })), cause);
    }
}
