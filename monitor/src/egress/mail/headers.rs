//! Takes out the headers that could carry a message beyond its envelope.

use trapeze_policy::EmailRules;

/// Private mail keeps these headers. A list of bad ones could not be complete: relays have their own headers
/// that add recipients, and mail programs theirs that ask for receipts.
const INERT: &str = "To Cc Subject Date Message-ID In-Reply-To References Comments Keywords \
    MIME-Version Content-Type Content-Transfer-Encoding Content-Disposition Content-ID \
    Content-Description Content-Language Importance Priority X-Priority X-MSMail-Priority \
    X-Mailer Auto-Submitted Precedence";
/// Private mail keeps these headers too, unless the policy fixes `From`.
const AUTHORS: &str = "From Sender Reply-To";
/// No mail keeps these headers.
const OF_THE_ENVELOPE: &str = "Bcc Resent-Bcc Return-Path X-Envelope-To";
const MAX_REPORTED: usize = 8;

/// Removes the headers that the message may not keep. Returns the names of the first few that were dropped
/// because it is private.
///
/// `rules` is `None` for a message that anybody may read. Its lines must end in CRLF.
pub(super) fn clean(message: &mut Vec<u8>, rules: Option<&EmailRules>) -> Vec<String> {
    let (mut head, mut dropped) = (Vec::new(), Vec::new());
    let fixed_author = rules.and_then(|rules| rules.from.as_ref());
    if let Some(author) = fixed_author {
        head.extend_from_slice(format!("From: {author}\r\n").as_bytes());
    }
    let (mut length, mut keeping) = (0, None);
    for line in message.split_inclusive(|&byte| byte == b'\n') {
        let continues = keeping.is_some() && matches!(line, [b' ' | b'\t', ..]);
        if !continues {
            let Some(name) = field_name(line) else {
                length += if line == b"\r\n" { line.len() } else { 0 };
                break;
            };
            let is_replaced = is_in(OF_THE_ENVELOPE, name)
                || fixed_author.is_some() && name.eq_ignore_ascii_case("From");
            let is_allowed = rules.is_none_or(|rules| suits_private_mail(rules, name));
            if !is_replaced && !is_allowed && dropped.len() < MAX_REPORTED {
                dropped.push(format!("{name:.60}"));
            }
            keeping = Some(is_allowed && !is_replaced);
        }
        if keeping == Some(true) {
            head.extend_from_slice(line);
        }
        length += line.len();
    }
    // Always a blank line, so that a lenient relay finds no header after a line that is not one.
    head.extend_from_slice(b"\r\n");
    message.splice(..length, head);
    dropped
}

fn suits_private_mail(rules: &EmailRules, name: &str) -> bool {
    let mut added = rules.headers.iter();
    is_in(INERT, name)
        || rules.from.is_none() && is_in(AUTHORS, name)
        || added.any(|added| added.eq_ignore_ascii_case(name))
}

fn is_in(names: &str, name: &str) -> bool {
    names.split(' ').any(|one| one.eq_ignore_ascii_case(name))
}

fn field_name(line: &[u8]) -> Option<&str> {
    let colon = line.iter().position(|&byte| byte == b':')?;
    let name = line[..colon].trim_ascii_end();
    let is_name = !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
    str::from_utf8(name).ok().filter(|_| is_name)
}
