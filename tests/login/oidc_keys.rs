//! Fetching an issuer's keys: rotation, and an issuer that is down or misbehaves.

use std::time::Instant;

use serde_json::json;

use crate::issuer::{DISCOVERY, Issuer, KEYS, Key};
use crate::support::{Home, Proxy, assert_contains, eventually};
use crate::{WHO, assert_refused, label_of};

const UNAVAILABLE: &str = "logins cannot be checked just now";

#[track_caller]
fn eventually_accepted(proxy: &Proxy, token: &str) {
    eventually("the token is accepted", || {
        proxy.run_as(token, json!({})).body["label"] == "user:bob"
    });
}

#[test]
fn a_new_key_is_fetched_and_the_withdrawn_one_is_forgotten() {
    let (issuer, next) = (Issuer::start(), Key::ec());
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    let old = issuer.token(json!({}));
    assert_eq!(label_of(&proxy, &old), "user:bob");
    issuer.publish(&[next.jwk("next")]);
    eventually_accepted(&proxy, &next.sign("next", &issuer.claims(json!({}))));
    assert_refused(&proxy, &old, "no such key");
}

#[test]
fn a_key_that_is_replaced_under_the_same_id_is_fetched_too() {
    let (issuer, next) = (Issuer::start(), Key::ec());
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    eventually_accepted(&proxy, &issuer.token(json!({})));
    issuer.publish(&[next.jwk("first")]);
    eventually_accepted(&proxy, &next.sign("first", &issuer.claims(json!({}))));
}

#[test]
fn forged_tokens_cause_at_most_one_fetch_in_two_seconds() {
    let (issuer, forger) = (Issuer::start(), Key::ec());
    let policy = issuer.policy(&format!("jwks_url = '{}{KEYS}'", issuer.url));
    let home = Home::new().with_policy(&policy);
    let proxy = home.action(WHO, &[]);
    let began = Instant::now();
    for id in ["first", "made up"].repeat(15) {
        let token = forger.sign(id, &issuer.claims(json!({})));
        assert_refused(&proxy, &token, "not valid");
    }
    let allowed = 1 + began.elapsed().as_secs() as usize / 2;
    assert!((1..=allowed).contains(&issuer.requests()));
}

#[test]
fn an_issuer_that_is_down_stops_only_its_own_logins_until_it_is_back() {
    let issuer = Issuer::start();
    issuer.respond(KEYS, "");
    let home = Home::new().with_policy(&issuer.policy("[auth]\nanonymous = true"));
    let proxy = home.action(WHO, &[]);
    let token = issuer.token(json!({}));
    assert_refused(&proxy, &token, UNAVAILABLE);
    assert_contains(
        proxy.stderr(),
        &format!("keys of the issuer {}", issuer.url),
    );
    let web = proxy.run_as(&token, json!({ "__ow_method": "get" }));
    assert_eq!(web.body["error"]["statusCode"], 503);
    assert_eq!(label_of(&proxy, &home.bearer("admin")), "admin");

    issuer.publish(&[issuer.key.jwk("first")]);
    eventually_accepted(&proxy, &token);
}

#[test]
fn keys_already_fetched_outlast_a_failed_fetch() {
    let issuer = Issuer::start();
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    let token = issuer.token(json!({}));
    eventually_accepted(&proxy, &token);
    issuer.respond(DISCOVERY, "");
    let unknown = issuer.key.sign("other", &issuer.claims(json!({})));
    eventually("a fetch fails", || {
        proxy.run_as(&unknown, json!({})).text.contains(UNAVAILABLE)
    });
    assert_eq!(label_of(&proxy, &token), "user:bob");
}

#[test]
fn an_issuer_that_misbehaves_is_refused_and_the_log_says_how() {
    let (issuer, other) = (Issuer::start(), Issuer::start());
    let home = Home::new().with_policy(&issuer.policy(""));
    let ok = |body: &dyn ToString| format!("HTTP/1.0 200 OK\r\n\r\n{}", body.to_string());
    let (keys, elsewhere) = (issuer.url.clone() + KEYS, &other.url);
    let by_ftp = keys.replace("http", "ftp");
    for (response, cause) in [
        ("HTTP/1.0 500 Oops\r\n\r\n".into(), "answered 500"),
        (
            format!("HTTP/1.0 302 Found\r\nLocation: {elsewhere}\r\n\r\n"),
            "answered 302",
        ),
        (ok(&"<html>"), "an unexpected document"),
        (ok(&" ".repeat(2 << 20)), "over 1 MB"),
        (
            ok(&json!({ "issuer": elsewhere, "jwks_uri": keys })),
            "document is for",
        ),
        (
            ok(&json!({ "issuer": issuer.url, "jwks_uri": by_ftp })),
            "not use HTTPS",
        ),
    ] {
        issuer.respond(DISCOVERY, &response);
        let proxy = home.action(WHO, &[]);
        assert_refused(&proxy, &issuer.token(json!({})), UNAVAILABLE);
        assert_contains(proxy.stderr(), cause);
    }
    assert_eq!(other.requests(), 0);
}

#[test]
fn logins_do_not_wait_out_an_issuer_that_hangs_and_its_late_answer_is_used() {
    let issuer = Issuer::start();
    let policy = issuer.policy(&format!("jwks_url = '{}{KEYS}'", issuer.url));
    let home = Home::new().with_policy(&policy);
    let (proxy, token) = (home.action(WHO, &[]), issuer.token(json!({})));
    let hanging = issuer.hang();
    for _ in 0..5 {
        assert_refused(&proxy, &token, UNAVAILABLE);
    }
    drop(hanging);
    assert_eq!(proxy.stderr().matches("has not answered yet").count(), 5);
    eventually_accepted(&proxy, &token);
    assert_eq!(issuer.requests(), 1);
}
