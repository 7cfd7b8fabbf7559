//! How a caller comes by a label (G5), and that its credentials go no further (G6).
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod anonymous;
mod claims;
mod credentials;
mod granters;
mod grants;
mod ids;
mod issuer;
mod mail;
mod oidc;
mod oidc_keys;
mod passwords;
mod providers;
mod site;
mod throttling;
mod tokens;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use support::{Home, POLICY, Proxy, assert_contains};

const RAN: &str = "the code ran";
/// Logs [`RAN`], and returns its label.
const WHO: &str = "#!/bin/sh\necho the code ran; curl -s \"$TRAPEZE_API/v1/label\"";

fn home() -> Home {
    Home::new().with_policy(POLICY)
}

#[track_caller]
fn label_of(proxy: &Proxy, authorization: &str) -> Value {
    proxy.run_as(authorization, json!({})).result()["label"].take()
}

/// A refusal is a 200, so that a stranger cannot cost the warm container. No code runs.
#[track_caller]
fn assert_run_refused(proxy: &Proxy, value: Value, cause: &str) {
    let (runs, markers) = (proxy.stdout().matches(RAN).count(), proxy.markers());
    assert_contains(proxy.run(value).error(200), cause);
    assert_eq!(proxy.stdout().matches(RAN).count(), runs);
    assert_eq!(proxy.markers(), markers + 1);
}

#[track_caller]
fn assert_refused(proxy: &Proxy, authorization: &str, cause: &str) {
    let value = json!({ "__ow_headers": { "authorization": authorization } });
    assert_run_refused(proxy, value, cause);
}

fn basic(name: &str, password: &str) -> String {
    let credentials = BASE64_STANDARD.encode(format!("{name}:{password}"));
    format!("Basic {credentials}")
}

fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// An `Authorization` header with a JWT, made without the library that checks it.
fn jwt(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let signed = [header, claims].map(|part| base64url(part.to_string()));
    let signed = signed.join(".");
    format!("Bearer {signed}.{}", base64url(sign(signed.as_bytes())))
}

fn hs256(secret: &[u8]) -> impl FnOnce(&[u8]) -> Vec<u8> {
    use aws_lc_rs::hmac::{HMAC_SHA256, Key, sign};
    let key = Key::new(HMAC_SHA256, secret);
    move |message| sign(&key, message).as_ref().into()
}
