//! Parses SMTP commands.

use trapeze_monitor_api::mail::{MailAddress, Message, MessageError};

use super::lines::Line;
use super::reply::SmtpReply;

/// A command may have this many bytes, which is what RFC 4954 allows for `AUTH`.
pub(super) const MAX_COMMAND_BYTES: usize = 12_288;

/// Splits a command into its verb, in upper case, and the rest.
pub(super) fn split(line: Line) -> Result<(String, String), SmtpReply> {
    let bad = |why: &str| SmtpReply::new(500, format!("5.5.2 the command {why}"));
    let too_long = || bad(&format!("is longer than {MAX_COMMAND_BYTES} bytes"));
    let text = String::from_utf8(line.text.ok_or_else(too_long)?);
    let text = text.map_err(|_| bad("is not UTF-8"))?;
    if text.contains(char::is_control) {
        return Err(bad("holds a control character"));
    }
    let (verb, rest) = text.split_once(' ').unwrap_or((&text, ""));
    Ok((verb.to_ascii_uppercase(), rest.trim().into()))
}

/// Parses the argument of `MAIL`. `None` is the null sender. No parameter is passed on.
pub(super) fn sender(argument: &str) -> Result<Option<MailAddress>, SmtpReply> {
    let (path, parameters) = path_after("FROM:", argument)?;
    for parameter in parameters.to_ascii_uppercase().split_whitespace() {
        match parameter.split_once('=').unwrap_or((parameter, "")) {
            ("SIZE", size) => match size.parse::<u128>() {
                Ok(size) if size > Message::MAX_BYTES as u128 => {
                    return Err(MessageError::TooLarge.into());
                }
                Ok(_) => {}
                Err(_) => return Err(SmtpReply::new(501, "5.5.4 SIZE takes a number")),
            },
            ("BODY", "7BIT" | "8BITMIME") | ("SMTPUTF8", "") | ("AUTH", _) => {}
            _ => return Err(unsupported(parameter)),
        }
    }
    (!path.is_empty()).then(|| address(path)).transpose()
}

/// Parses the argument of `RCPT`.
pub(super) fn recipient(argument: &str) -> Result<MailAddress, SmtpReply> {
    let (path, parameters) = path_after("TO:", argument)?;
    match parameters.split_whitespace().next() {
        Some(parameter) => Err(unsupported(parameter)),
        None => address(path),
    }
}

fn path_after<'a>(keyword: &str, argument: &'a str) -> Result<(&'a str, &'a str), SmtpReply> {
    argument
        .split_at_checked(keyword.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(keyword))
        .and_then(|(_, rest)| rest.trim_start().strip_prefix('<')?.split_once('>'))
        .ok_or_else(|| SmtpReply::new(501, format!("5.5.4 expected {keyword}<address>")))
}

fn address(path: &str) -> Result<MailAddress, SmtpReply> {
    MailAddress::parse(path).map_err(|why| SmtpReply::new(501, format!("5.1.3 {why}")))
}

fn unsupported(parameter: &str) -> SmtpReply {
    let text = format!("5.5.4 the parameter {parameter:.40} is not supported");
    SmtpReply::new(555, text)
}
