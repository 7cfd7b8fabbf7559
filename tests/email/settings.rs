//! `TRAPEZE_SMTP` and the policy's `[email]`.

use serde_json::json;

use crate::fixture::{ALICE, LOGIN, Relay, SENT, Talker};
use crate::support::{Home, POLICY, assert_contains, assert_lacks};

const ENVIRONMENT: &str = "exports.main = () => ({ ...process.env });";

#[test]
fn the_code_is_told_of_the_shim_and_never_of_the_relay() {
    let home = Home::new().with_variable("TRAPEZE_SMTP", format!("smtp://{LOGIN}@localhost:1"));
    let proxy = home.action(ENVIRONMENT, &[]);
    let variables = proxy.run(json!({})).result();
    assert_eq!(variables["SMTP_URL"], "smtp://127.0.0.1:587");
    assert_lacks(variables.to_string(), "postmistress");
}

#[test]
fn the_operator_can_name_the_greeting() {
    let relay = Relay::start("plain");
    let url = "smtp://127.0.0.1:PORT?tls=none&hello=shop.example.com";
    let talker = Talker::new(relay.serve(Home::new().with_policy(POLICY), url));
    assert_eq!(talker.send("public", &[ALICE], "text"), SENT);
    assert_eq!(relay.only_message()["hello"], "shop.example.com");
}

#[test]
fn a_bad_relay_setting_stops_the_start_and_is_not_quoted() {
    for (url, cause) in [
        ("swordfish", "expected smtp://"),
        ("http://a:swordfish@localhost", "expected smtp://"),
        ("smtp://localhost:1/swordfish@localhost", "percent-encoded"),
        ("smtp://swordfish@localhost", "both a user and a password"),
        ("smtp://a:swordfish%ff@localhost", "not UTF-8"),
        ("smtp://localhost?tls=swordfish", "tls is required, "),
        ("smtps://a:swordfish@localhost?tls=none", "always uses TLS"),
        ("smtp://localhost?hello=swordfish%0A", "a host name"),
        ("smtp://localhost?swordfish", "the options are"),
    ] {
        let home = Home::new().with_variable("TRAPEZE_SMTP", url);
        home.write("action.js", ENVIRONMENT);
        let error = home.trapeze(&["run", "action.js"]).failure();
        assert_contains(&error, "TRAPEZE_SMTP: ");
        assert_contains(&error, cause);
        assert_lacks(&error, "swordfish");
    }
}

#[test]
fn a_bad_email_table_is_named() {
    for (line, cause) in [
        ("sender = 'a%b@example.com'", "not usable as \"sender\""),
        ("sender_label = 'admin'", "there is no sender"),
        ("sender = 'a@example.com'\nsender_label = 'boss'", "boss"),
        ("from = \"A\\r\\nBcc: b <a@example.com>\"", "as \"from\""),
        ("headers = ['X-Order:']", "not usable as \"headers\""),
        ("header = []", "did you mean \"headers\""),
    ] {
        let home = Home::new().with_policy(&format!("{POLICY}[email]\n{line}"));
        assert_contains(home.trapeze(&["policy", "check"]).failure(), cause);
    }
}
