//! SMTP: commands, content and headers, from the connection to the outbox.

use std::fs;

use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::{fuzz, inputs};
use crate::shim::{ALICE, Shim};

const PORT: u16 = 25;
const ENVELOPE: &str = "MAIL FROM:<>\r\nRCPT TO:<alice@example.com>\r\nDATA\r\n";
const COMMANDS: &str = "EHLO me\r\nAUTH LOGIN\r\nYQ==\r\nYg==\r\n\
    MAIL FROM:<shop@example.com> SIZE=10 BODY=8BITMIME SMTPUTF8\r\nRCPT TO:<Alice@example.com>\r\n\
    DATA\r\nTo: a\r\n\r\nb\r\n.\r\nRSET\r\nNOOP\r\nQUIT\r\n";
const MESSAGE: &str = "Subject: one\r\n two\r\nBcc: eve@example.org,\r\n\tmal@example.org\r\n\
    X-Forward: eve@example.org\r\nTo: alice@example.com\r\n\r\n..text\r\nBcc: in the body\r\n";
const WORDS: &str = "\r\n.\r\n|\n.\n|\r.\r|\r\n\r\n|\r\n |Bcc|bCC :|Subject|To|DATA|RCPT TO:<eve@example.org>\r\n|\
    MAIL|AUTH|STARTTLS|BDAT 1|@|\"a b\"|[127.0.0.1]|NOTIFY=NEVER|ß";

/// Checks the form of every reply and message, and takes the messages out of the outbox.
fn converse(shim: &Shim, bytes: &[u8], piece: usize) -> Vec<Vec<u8>> {
    let replies = String::from_utf8(shim.exchange(PORT, bytes, piece)).unwrap();
    for line in replies.strip_suffix("\r\n").unwrap().split("\r\n") {
        let is_reply = matches!(
            line.as_bytes(),
            [
                b'2' | b'3' | b'5',
                b'0'..=b'5',
                b'0'..=b'9',
                b' ' | b'-',
                ..
            ]
        );
        assert!(is_reply && !line.contains(char::is_control), "{line:?}");
    }
    let take = |file: std::io::Result<fs::DirEntry>| {
        let path = file.unwrap().path();
        let message = fs::read(&path).unwrap();
        fs::remove_file(path).unwrap();
        assert_reaches_only_alice(&message);
        message
    };
    fs::read_dir(shim.outbox())
        .into_iter()
        .flatten()
        .map(take)
        .collect()
}

fn assert_reaches_only_alice(message: &[u8]) {
    // One character for each byte, so that lengths hold.
    let ascii = |byte: &u8| {
        if byte.is_ascii() {
            char::from(*byte)
        } else {
            '?'
        }
    };
    let text = String::from_iter(message.iter().map(ascii)).to_ascii_lowercase();
    for line in text.strip_suffix("\r\n").unwrap().split("\r\n") {
        assert!(
            line.len() <= 998 && !line.contains(['\r', '\n', '\0']),
            "{line:?}"
        );
    }
    let mut head = text.split_once("\r\n\r\n").unwrap().0.split("\r\n");
    let sender = head.next().unwrap();
    assert!(
        ["return-path: <>", &format!("return-path: <{ALICE}>")].contains(&sender),
        "{sender}"
    );
    assert_eq!(head.next().unwrap(), format!("x-envelope-to: <{ALICE}>"));
    let mut head = head.peekable();
    assert!(
        !head
            .peek()
            .is_some_and(|line| line.starts_with([' ', '\t']))
    );
    for line in head.filter(|line| !line.starts_with([' ', '\t'])) {
        let name = line.split_once(':').unwrap().0.trim_end();
        assert!(["subject", "to", "cc", "from"].contains(&name), "{line:?}");
    }
}

#[test]
fn any_commands_get_replies_and_send_only_what_the_policy_allows() {
    let shim = Shim::new();
    let inputs = (inputs(vec![COMMANDS.into()], WORDS), 1..300_usize);
    fuzz(inputs, |(input, piece)| {
        !converse(&shim, &input.0, *piece).is_empty()
    });
}

#[test]
fn any_content_is_refused_or_has_only_harmless_headers() {
    let shim = Shim::new();
    let inputs = (inputs(vec![MESSAGE.into()], WORDS), 1..300_usize);
    fuzz(inputs, |(input, piece)| {
        let bytes = [ENVELOPE.as_bytes(), &input.0, b"\r\n.\r\n"].concat();
        !converse(&shim, &bytes, *piece).is_empty()
    });
}

#[test]
fn a_body_arrives_as_it_was_written_unless_a_line_is_too_long() {
    let shim = Shim::new();
    let line = prop_oneof![8 => "[.a :é]{0,4}", 1 => "\\.?a{996,999}"];
    fuzz((vec(line, 0..8), 1..300_usize), |(lines, piece)| {
        let stuffed = |line: &String| if line.starts_with('.') { "." } else { "" };
        let sent = String::from_iter(lines.iter().map(|it| format!("{}{it}\r\n", stuffed(it))));
        let bytes = format!("{ENVELOPE}\r\n{sent}.\r\n");
        let message = converse(&shim, bytes.as_bytes(), *piece).pop();
        let message = message.map(|bytes| String::from_utf8(bytes).unwrap());
        let body = message
            .as_ref()
            .map(|it| it.split_once("\r\n\r\n").unwrap().1);
        let written = String::from_iter(lines.iter().map(|line| format!("{line}\r\n")));
        let fits = lines.iter().all(|line| line.len() <= 998);
        assert_eq!(body, fits.then_some(&*written));
        fits
    });
}
