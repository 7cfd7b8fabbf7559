//! Tokens from `trapeze token`.

use serde_json::json;

use crate::support::{Output, Proxy, assert_contains, assert_lacks, eventually};
use crate::{WHO, assert_refused, base64url, home, hs256, jwt, label_of};

const KEY: &str = "a key for these tests, of more than 32 bytes";
const WRONG_SIGNATURE: &str = "its signature is wrong";

#[test]
fn each_run_has_the_label_of_its_own_token() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    for label in ["user:bob", "admin", "user:eve", "public", "top"] {
        assert_eq!(label_of(&proxy, &home.bearer(label)), label);
    }
}

#[test]
fn the_header_and_its_scheme_may_be_in_any_case() {
    let home = home();
    let header = home.bearer("admin").replace("Bearer ", " bEARER  ") + "\r\n";
    let value = json!({ "__ow_headers": { "Authorization": header } });
    assert_eq!(home.action(WHO, &[]).run(value).result()["label"], "admin");
}

#[test]
fn a_token_stops_working_when_it_expires() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    let token = home.trapeze(&["token", "--label", "admin", "--expires-in", "1s"]);
    let header = format!("Bearer {}", token.success());
    eventually("the token is refused", || {
        proxy.run_as(&header, json!({})).body["error"].is_string()
    });
    assert_refused(&proxy, &header, "the token has expired");
}

#[test]
fn a_token_works_wherever_the_key_is_the_same_and_nowhere_else() {
    let (here, there) = (home(), home());
    assert_refused(
        &here.action(WHO, &[]),
        &there.bearer("admin"),
        WRONG_SIGNATURE,
    );

    let [mut proxy, mut token] = [&here, &there].map(|home| home.command());
    proxy.env("TRAPEZE_KEY", KEY);
    let proxy = Proxy::start(proxy, &[]);
    proxy.init(WHO).result();
    // A secret that is read from a file often keeps its line end.
    token.env("TRAPEZE_KEY", format!("{KEY}\r\n"));
    let token = Output::of(token.args(["token", "--label", "admin"]), b"").success();
    assert_eq!(label_of(&proxy, &format!("Bearer {token}")), "admin");
    assert_refused(&proxy, &here.bearer("admin"), WRONG_SIGNATURE);
}

#[test]
fn no_part_of_a_token_can_be_changed() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    let [eves, admins] = ["user:eve", "admin"].map(|label| home.bearer(label));
    let [eve, admin] = [&eves, &admins].map(|token| token.split('.').collect::<Vec<_>>());
    let other_header = format!("Bearer {}", base64url(r#"{"alg":"HS256","kid":"1"}"#));
    for parts in [
        [eve[0], admin[1], eve[2]],
        [&other_header, eve[1], eve[2]],
        [eve[0], eve[1], &eve[2][..4]],
        [eve[0], eve[1], ""],
    ] {
        assert_refused(&proxy, &parts.join("."), WRONG_SIGNATURE);
    }
    assert_eq!(label_of(&proxy, &eves), "user:eve");
}

#[test]
fn no_other_algorithm_or_guessable_secret_is_accepted() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    let claims = json!({ "iss": "trapeze", "exp": u32::MAX, "label": "admin" });
    for algorithm in ["none", "None", "HS384", "HS512", "RS256", "ES256", ""] {
        let unsigned = jwt(&json!({ "alg": algorithm }), &claims, |_| Vec::new());
        assert_refused(&proxy, &unsigned, "the token is not valid");
    }
    for secret in [&b""[..], &[0; 32], b"trapeze"] {
        let forged = jwt(&json!({ "alg": "HS256" }), &claims, hs256(secret));
        assert_refused(&proxy, &forged, WRONG_SIGNATURE);
    }
}

#[test]
fn a_label_that_the_policy_has_lost_is_refused() {
    let home = home();
    let header = home.bearer("admin");
    let home = home.with_policy("[labels]\nother = []");
    assert_refused(&home.action(WHO, &[]), &header, "no label \"admin\"");
}

#[test]
fn a_short_key_stops_the_proxy_and_is_not_quoted() {
    let home = home();
    for arguments in [
        ["proxy", "--listen", "127.0.0.1:0"],
        ["token", "--label", "admin"],
    ] {
        let mut command = home.command();
        command.env("TRAPEZE_KEY", "hunter2").args(arguments);
        let error = Output::of(&mut command, b"").failure();
        assert_contains(&error, "TRAPEZE_KEY: the key must have 32 bytes");
        assert_lacks(error, "hunter2");
    }
}
