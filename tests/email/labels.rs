//! Who may get a message, and every other way in which it could reach somebody else.

use serde_json::json;

use crate::fixture::{
    ADMIN, ALICE, BOB, SENT, STRANGER, Talker, envelope, home_with, message, register,
};
use crate::support::{POLICY, assert_contains, eventually};

#[test]
fn an_unknown_address_or_a_routable_spelling_is_public() {
    let (talker, relay) = Talker::with_relay("");
    let routable = [
        "eve%example.org@example.com",
        "example.org!eve@example.com",
        "\"alice\"@example.com",
        "alice@[127.0.0.1]",
        "alice@exämple.com",
    ];
    for address in routable {
        register(&talker.home, address, "user:alice");
    }
    for address in [&routable[..], &[STRANGER, "alice+eve@example.com"]].concat() {
        let reply = talker.send("user:alice", &[ALICE, address], "secret");
        assert_contains(reply, "550 5.7.1 user:alice may not flow to public");
    }
    assert_eq!(talker.send("public", &[STRANGER, BOB], "news"), SENT);
    assert_eq!(relay.only_message()["to"], json!([STRANGER, BOB]));
}

#[test]
fn the_relay_gets_the_spelling_that_was_registered() {
    let (talker, relay) = Talker::with_relay("");
    let reply = talker.send("user:alice", &["ALICE@Example.com", ALICE], "secret");
    assert_eq!(reply, SENT);
    assert_eq!(relay.only_message()["to"], json!([ALICE]));
}

#[test]
fn a_user_whose_label_has_left_the_policy_is_public() {
    let home = home_with("old = []\n");
    register(&home, STRANGER, "old");
    let talker = Talker::new(home.with_policy(POLICY));
    let reply = talker.send("user:alice", &[STRANGER], "secret");
    assert_contains(reply, "user:alice may not flow to public");
    assert_contains(talker.proxy.log(), "the policy lacks its user's label");
}

#[test]
fn a_message_begun_before_a_raise_is_judged_at_the_raised_label() {
    let (talker, relay) = Talker::with_relay("[actions.test]\nraise_wait = \"3s\"");
    let rest = vec![
        json!({ "write": "Subject: early\r\n\r\n" }),
        json!({ "raise": "admin" }),
        json!("secret\r\n."),
    ];
    let steps = [
        envelope(ALICE, &[ALICE]),
        rest,
        message(ALICE, &[ADMIN], "late"),
    ];
    let alice = talker.home.bearer("user:alice");
    let reply = talker
        .proxy
        .run_as(&alice, json!({ "steps": steps.concat() }));
    assert_eq!(reply.result(), json!({ "raised": true }));
    eventually("the refusal is logged", || {
        let log = talker.proxy.log();
        log.contains("550 5.7.1 admin may not flow to user:alice")
    });
    let message = relay.only_message();
    assert_eq!(message["to"], json!([ADMIN]));
    assert_eq!(message["sender"], "<>");
}

#[test]
fn a_refusal_stays_out_of_a_log_that_may_not_read_it() {
    let (talker, _relay) = Talker::with_relay("[logs]\nlabel = \"user:bob\"");
    for (label, address) in [
        ("user:alice", "one@example.org"),
        ("user:bob", "two@example.org"),
    ] {
        assert_contains(talker.send(label, &[address], "secret"), "550");
        assert_eq!(talker.proxy.log().contains(address), label == "user:bob");
    }
}

#[test]
fn a_bounce_goes_only_to_a_sender_who_may_read_it() {
    let fixed = "[email]\nsender = \"bounces@example.com\"\n";
    let for_bob = format!("{fixed}sender_label = \"user:bob\"");
    let cases = [
        ("user:alice", STRANGER),
        ("user:alice", ADMIN),
        ("user:alice", ""),
        ("public", STRANGER),
    ];
    let bounces = "bounces@example.com";
    for (policy, expected) in [
        ("", ["<>", ADMIN, "<>", STRANGER]),
        (fixed, [bounces; 4]),
        (&for_bob, ["<>", "<>", "<>", bounces]),
    ] {
        let (talker, relay) = Talker::with_relay(policy);
        for (label, sender) in cases {
            talker.talk(label, message(sender, &[ALICE], "text"));
        }
        let senders = relay.messages().into_iter().map(|m| m["sender"].clone());
        assert_eq!(senders.collect::<Vec<_>>(), expected, "{policy}");
    }
}

#[test]
fn private_mail_loses_the_headers_that_could_send_it_on() {
    const TEXT: &str = "From: a@example.org\r\nReply-To: b@example.org\r\n\
        bCC : eve@example.org,\r\n\tmallory@example.org\r\nSubject: one\r\n two\rX-SMTPAPI: eve\n\
        Disposition-Notification-To: eve@example.org\r\nReturn-Path: <eve@example.org>\r\n\
        X-Order: 7\r\nnot a header\r\nResent-To: eve@example.org";
    const AUTHORS: &str = "From: a@example.org\r\nReply-To: b@example.org\r\n";
    let rules = "[email]\nfrom = \"Shop <shop@example.com>\"\nheaders = [\"x-order\"]";
    let all = "X-SMTPAPI: eve\r\nDisposition-Notification-To: eve@example.org\r\nX-Order: 7\r\n";
    for (policy, label, authors, others) in [
        ("", "user:alice", AUTHORS, ""),
        (
            rules,
            "user:alice",
            "From: Shop <shop@example.com>\r\n",
            "X-Order: 7\r\n",
        ),
        (rules, "public", AUTHORS, all),
    ] {
        let (talker, relay) = Talker::with_relay(policy);
        assert_eq!(talker.send(label, &[ALICE], TEXT), SENT);
        let body = "not a header\r\nResent-To: eve@example.org\r\n";
        let expected = format!("{authors}Subject: one\r\n two\r\n{others}\r\n{body}");
        assert_eq!(relay.only_message()["text"], expected);
        let is_logged = talker.proxy.log().contains("X-SMTPAPI, Disposition");
        assert_eq!(is_logged, label != "public");
    }
}

#[test]
fn no_line_end_smuggles_a_second_message() {
    let (talker, relay) = Talker::with_relay("");
    let second = format!("MAIL FROM:<>\r\nRCPT TO:<{STRANGER}>\r\nDATA\r\nsecret");
    let ends = [
        "\n.\n",
        "\r.\r",
        "\n.\r\n",
        "\r\n.\n",
        "\r.\r\n",
        "\r\n..\r\n",
    ];
    for end in ends {
        let text = format!("Subject: x\r\n\r\nfirst{end}{second}");
        assert_eq!(talker.send("user:alice", &[ALICE], &text), SENT, "{end:?}");
    }
    assert_eq!(relay.messages().len(), ends.len());
    for message in relay.messages() {
        assert_eq!(message["to"], json!([ALICE]));
        let whole = format!("Subject: x\r\n\r\nfirst\r\n.\r\n{second}\r\n");
        assert_eq!(message["text"], whole);
    }
}
