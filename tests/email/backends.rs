//! The outbox, and relays that fail.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use serde_json::json;

use crate::fixture::{ADMIN, ALICE, BOB, LOGIN, Relay, SENT, TALK, Talker, home_with, message};
use crate::support::{Certificates, Home, POLICY, assert_contains, assert_lacks, deadline_in};

const TRY_LATER: &str =
    "451 4.3.0 the backend is unavailable just now; the operator's log says why";

#[test]
fn without_a_relay_mail_lands_in_the_outbox() {
    let talker = Talker::new(home_with(""));
    assert_contains(talker.send("user:alice", &[BOB], "secret"), "550");
    let text = format!("Subject: hi\r\nX-Envelope-To: <{BOB}>\r\n\r\n..dot");
    assert_eq!(talker.send("user:alice", &[ALICE, ADMIN], &text), SENT);

    let outbox = talker.home.path("state/outbox");
    let files = fs::read_dir(&outbox).unwrap().map(|f| f.unwrap().path());
    let [file] = files.collect::<Vec<_>>().try_into().unwrap();
    assert_eq!(file.extension().unwrap(), "eml");
    let expected = format!(
        "Return-Path: <{ALICE}>\r\nX-Envelope-To: <{ALICE}>\r\nX-Envelope-To: <{ADMIN}>\r\n\
         Subject: hi\r\n\r\n.dot\r\n"
    );
    assert_eq!(fs::read_to_string(&file).unwrap(), expected);
    for path in [outbox, file] {
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o77, 0);
    }
}

#[test]
fn an_outbox_that_cannot_be_written_gives_a_retryable_error() {
    let talker = Talker::new(home_with(""));
    talker.home.write("state/outbox", "a file");
    assert_eq!(talker.send("user:alice", &[ALICE], "text"), TRY_LATER);
    assert_contains(talker.proxy.log(), "cannot write to the outbox");
}

/// Returns the log.
#[track_caller]
fn fails(home: Home, to: &[&str]) -> String {
    let talker = Talker::new(home.with_policy(POLICY));
    assert_eq!(talker.send("public", to, "text"), TRY_LATER);
    let log = talker.proxy.log();
    for secret in ["postmistress", "fish", "localhost", "4711"] {
        assert_lacks(&log, secret);
    }
    log
}

#[test]
fn a_relay_that_is_down_gives_a_retryable_error() {
    let url = format!("smtp://{LOGIN}@localhost:PORT");
    // The relay stops at the end of this statement.
    let home = Relay::start("plain").serve(Home::new(), &url);
    assert_contains(fails(home, &[ALICE]), "connecting: Connection refused");
}

#[test]
fn a_slow_relay_gives_a_retryable_error_before_the_deadline() {
    let relay = Relay::start("plain");
    let home = relay.serve(Home::new(), "smtp://127.0.0.1:PORT");
    let proxy = home.action(TALK, &[]);
    let request = json!({
        "value": { "steps": message(ALICE, &[ALICE, "slow@example.com"], "text") },
        "deadline": deadline_in(Duration::from_secs(6)),
    });
    assert_eq!(
        proxy.post("/run", &request).result()["replies"][4],
        TRY_LATER
    );
    assert_contains(proxy.log(), "did not answer within");
    assert!(relay.messages().is_empty());
}

#[test]
fn a_relay_that_refuses_one_recipient_gets_no_message_and_is_not_quoted() {
    let relay = Relay::start("plain");
    let home = relay.serve(Home::new(), "smtp://localhost:PORT");
    let log = fails(home, &[ALICE, "full@example.com"]);
    assert_contains(log, "the relay failed at RCPT: it answered 552 5.2.2");
    assert!(relay.messages().is_empty());
}

#[test]
fn a_wrong_login_is_named_and_not_quoted() {
    let relay = Relay::start("starttls");
    let home = relay.serve(Home::new(), "smtp://postmistress:catfish@localhost:PORT");
    assert_contains(fails(home, &[ALICE]), "AUTH: it answered 535 5.7.8");
}

#[test]
fn required_tls_never_falls_back() {
    let relay = Relay::start("plain");
    for (url, cause) in [
        ("smtp://localhost:PORT?tls=required", "does not offer TLS"),
        ("smtps://localhost:PORT", "TLS failed"),
    ] {
        assert_contains(fails(relay.serve(Home::new(), url), &[ALICE]), cause);
    }
    assert!(relay.messages().is_empty());
}

#[test]
fn a_certificate_from_another_authority_is_refused() {
    for (mode, scheme) in [("starttls", "smtp"), ("implicit", "smtps")] {
        let (mut relay, home) = (Relay::start(mode), Home::new());
        let other = Certificates::new(&home.path("other")).authority;
        relay.authority = other.to_str().unwrap().into();
        let home = relay.serve(home, &format!("{scheme}://{LOGIN}@localhost:PORT"));
        assert_contains(fails(home, &[ALICE]), "its certificate is");
        assert!(relay.messages().is_empty());
    }
}
