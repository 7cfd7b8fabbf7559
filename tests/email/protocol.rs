//! Commands, bad input and limits.

use serde_json::{Value, json};

use crate::fixture::{ALICE, SENT, Talker, envelope, home_with, message};
use crate::support::assert_contains;

#[test]
fn each_command_gets_its_reply() {
    let long = format!("NOOP {}", "x".repeat(100_000));
    let long_address = format!("MAIL FROM:<{}@example.com>", "x".repeat(250));
    let script = [
        ("ehlo me", "250-trapeze\n250-SIZE 10485760\n"),
        ("HELO me", "250 trapeze"),
        ("AUTH LOGIN", "334 VXNlcm5hbWU6"),
        ("YQ==", "334 UGFzc3dvcmQ6"),
        ("Yg==", "235"),
        ("AUTH XOAUTH2 YQ==", "235"),
        ("AUTH PLAIN", "334"),
        ("*", "501"),
        ("AUTH", "501"),
        ("VRFY alice", "502 5.5.1 VRFY is not supported"),
        ("EXPN staff", "502"),
        ("BDAT 0 LAST", "502"),
        ("XCLIENT ADDR=127.0.0.1", "502"),
        ("STARTTLS", "502"),
        (&long, "500 5.5.2 the command is longer than 12288 bytes"),
        ("NOOP \rDATA", "500 5.5.2 the command holds a control"),
        ("RCPT TO:<a@example.com>", "503 5.5.1 send MAIL first"),
        ("DATA", "503 5.5.1 send MAIL first"),
        ("MAIL é", "501 5.5.4 expected FROM:<address>"),
        ("MAIL FROM:<nobody>", "501 5.1.3 <nobody> is not an address"),
        (&long_address, "501 5.1.3 an address may have 254 bytes"),
        ("MAIL FROM:<> SIZE=10485761", "552"),
        ("MAIL FROM:<> SIZE=big", "501"),
        ("MAIL FROM:<> RET=FULL", "555 5.5.4 the parameter RET=FULL"),
        ("MAIL FROM:<> ENVID=secret", "555"),
        ("mail from: <> size=10 BODY=8BITMIME AUTH=<>", "250"),
        ("MAIL FROM:<>", "503 5.5.1 send RSET first"),
        ("DATA", "503 5.5.1 send RCPT first"),
        ("RCPT TO:<a@example.com> NOTIFY=SUCCESS", "555"),
        ("RCPT TO:<@example.org:a@example.com>", "501"),
        ("RCPT TO:<>", "501"),
        ("RSET", "250"),
        ("DATA", "503"),
        ("QUIT", "221"),
    ];
    let steps = script.map(|(command, _)| command).to_vec();
    let replies = Talker::new(home_with("")).talk("user:alice", steps);
    assert_eq!(replies.len(), script.len());
    for ((command, expected), reply) in script.iter().zip(replies) {
        assert!(reply.starts_with(expected), "{command:.40}: {reply}");
    }
}

#[test]
fn a_recipient_that_is_lost_fails_the_whole_message() {
    let (talker, relay) = Talker::with_relay("");
    let many: Vec<_> = (0..101).map(|n| format!("n{n}@example.org")).collect();
    let many: Vec<_> = many.iter().map(String::as_str).collect();
    let mut steps = Vec::new();
    for to in [&[ALICE, "nobody"], &[ALICE, "a\t@example.org"], &many[..]] {
        steps.extend(envelope(ALICE, to));
    }
    steps.extend(message(ALICE, &many[..100], "text"));
    let replies = talker.talk("public", steps);
    let failures: Vec<_> = replies.iter().filter(|r| r.starts_with("554")).collect();
    assert_contains(failures[0], "<nobody> is not an address");
    assert_contains(failures[1], "control character");
    assert_contains(failures[2], "100 recipients; so nothing was sent");
    assert_eq!(relay.only_message()["to"], json!(many[..100]));
}

#[test]
fn a_bad_message_is_refused_whole_and_the_connection_goes_on() {
    let (talker, relay) = Talker::with_relay("");
    let longest = format!(".{}", "x".repeat(997));
    let line = format!("{}\r\n", "x".repeat(510));
    let bad = [
        (
            json!({ "write": "x", "times": 999 }),
            "longer than 998 bytes",
        ),
        (
            json!({ "write": "x", "times": 20_000_000 }),
            "longer than 998",
        ),
        (json!({ "write": "a\r\n\0.\r\nQUIT" }), "holds a NUL"),
        (json!({ "write": line, "times": 20_480 }), "552 5.3.4"),
    ];
    let mut steps: Vec<Value> = Vec::new();
    for (content, _) in &bad {
        steps.extend(envelope(ALICE, &[ALICE]));
        steps.extend([content.clone(), json!("\r\n.")]);
    }
    steps.extend(message(ALICE, &[ALICE], &format!("\r\n.{longest}")));
    let replies = talker.talk("user:alice", steps);
    for ((_, expected), replies) in bad.iter().zip(replies.chunks(4)) {
        assert_contains(&replies[3], expected);
    }
    assert_eq!(replies.last().unwrap(), SENT);
    assert_eq!(relay.only_message()["text"], format!("\r\n{longest}\r\n"));
}

#[test]
fn an_unfinished_message_is_not_sent() {
    let (talker, relay) = Talker::with_relay("");
    let half = vec![json!({ "write": "half\r\n." })];
    let replies = talker.talk("user:alice", [envelope(ALICE, &[ALICE]), half].concat());
    assert_contains(&replies[2], "354");
    assert_eq!(talker.send("user:alice", &[ALICE], "whole"), SENT);
    assert_eq!(relay.only_message()["text"], "\r\nwhole\r\n");
}

#[test]
fn text_outside_ascii_is_declared_to_the_relay() {
    let (talker, relay) = Talker::with_relay("");
    assert_eq!(talker.send("public", &["zoë@example.org"], "Grüße"), SENT);
    let message = relay.only_message();
    assert_eq!(message["options"], json!(["SMTPUTF8", "BODY=8BITMIME"]));
    assert_eq!(message["to"], json!(["zoë@example.org"]));
}
