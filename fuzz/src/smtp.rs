//! SMTP, from the connection to the outbox.

use std::fs;

use crate::input::{find, has, replaced};
use crate::shim::{ALICE, Session, as_alice};
use crate::target::Check;

const PORT: u16 = 25;
const ENVELOPE: &[u8] = b"MAIL FROM:<>\r\nRCPT TO:<alice@example.com>\r\nDATA\r\n";
const LONGEST_LINE: usize = 998;
/// docs/email.md lists these as the headers that private mail keeps.
const KEPT: &str = "from sender reply-to to cc subject date message-id in-reply-to references comments keywords \
    mime-version content-type content-transfer-encoding content-disposition content-id content-description \
    content-language importance priority x-priority x-msmail-priority x-mailer auto-submitted precedence";

/// The input is all that a client says. Every reply is well formed, and every message reaches only Alice.
pub fn smtp_commands() -> impl Check {
    as_alice(|session, input| !converse(session, input).is_empty())
}

/// The input is a body, with LF line ends. It arrives as it was written, unless a line is too long or has a NUL.
pub fn smtp_body() -> impl Check {
    as_alice(|session, input| {
        if has(input, "\r") {
            return false;
        }
        let written = [&replaced(input, "\n", "\r\n")[..], b"\r\n"].concat();
        let stuffed = replaced(&[b"\r\n", &written[..]].concat(), "\n.", "\n..");
        let message = converse(session, &[ENVELOPE, &stuffed, b".\r\n"].concat()).pop();
        let body = message.map(|it| it[find(&it, "\r\n\r\n").unwrap() + 4..].to_vec());
        let mut lines = input.split(|&byte| byte == b'\n');
        let fits = lines.all(|line| line.len() <= LONGEST_LINE && !line.contains(&0));
        assert!(body == fits.then_some(written));
        fits
    })
}

/// Checks the form of every reply and message, and takes the messages out of the outbox.
fn converse(session: &Session<'_>, bytes: &[u8]) -> Vec<Vec<u8>> {
    let replies = String::from_utf8(session.exchange(PORT, bytes)).unwrap();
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
    let files = fs::read_dir(session.shim.outbox()).into_iter().flatten();
    files.map(take).collect()
}

fn assert_reaches_only_alice(message: &[u8]) {
    // There is one character for each byte, so that lengths hold.
    let ascii = |&byte: &u8| if byte.is_ascii() { byte.into() } else { '?' };
    let text = String::from_iter(message.iter().map(ascii)).to_ascii_lowercase();
    for line in text.strip_suffix("\r\n").unwrap().split("\r\n") {
        let is_plain = line.len() <= LONGEST_LINE && !line.contains(['\r', '\n', '\0']);
        assert!(is_plain, "{line:?}");
    }
    let mut head = text
        .split_once("\r\n\r\n")
        .unwrap()
        .0
        .split("\r\n")
        .peekable();
    let sender = head.next().unwrap().replace(ALICE, "");
    assert_eq!(sender, "return-path: <>");
    while let Some(line) = head.next_if(|it| it.starts_with("x-envelope-to:")) {
        assert_eq!(line, format!("x-envelope-to: <{ALICE}>"));
    }
    let is_folded = |line: &&str| line.starts_with([' ', '\t']);
    assert!(!head.peek().is_some_and(is_folded));
    for line in head.filter(|line| !is_folded(line)) {
        let name = line.split_once(':').unwrap().0.trim_end();
        assert!(KEPT.split(' ').any(|kept| kept == name), "{line:?}");
    }
}
