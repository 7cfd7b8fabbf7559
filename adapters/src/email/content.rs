//! Reads a message after `DATA`, into a form that every relay reads the same way: each line ends in
//! CRLF, and there is no other CR, LF or NUL. So nothing in it can pass for the end of the message.

use std::io;

use tokio::io::AsyncBufRead;

use super::lines::read_line;
use super::reply::Reply;
use crate::shim::{Session, Slot};

pub(super) const MAX_MESSAGE_BYTES: usize = 10 * 1024 * 1024;
/// RFC 5321's limit. A relay might break a longer line, anywhere.
const MAX_LINE_BYTES: usize = 998;
/// Up to here it takes no slot, so that code can use the shim while it writes small messages.
const SMALL_MESSAGE_BYTES: usize = 64 * 1024;

pub(super) struct Content {
    /// Without dot-stuffing.
    pub bytes: Vec<u8>,
    pub slot: Slot,
}

pub(super) fn too_large() -> Reply {
    let text = format!("5.3.4 the message is larger than {MAX_MESSAGE_BYTES} bytes");
    Reply::new(552, text)
}

/// A bad message is read to its end too, or the rest of it would be taken for commands.
pub(super) async fn read(
    session: &Session,
    input: &mut (impl AsyncBufRead + Unpin),
) -> io::Result<Result<Content, Reply>> {
    let mut outcome = Ok(Content {
        bytes: Vec::new(),
        slot: None,
    });
    let mut follows_crlf = true;
    loop {
        let line = read_line(input, MAX_LINE_BYTES + ".".len()).await?;
        if follows_crlf && line.ends_in_crlf && line.text.as_deref() == Some(b".") {
            return Ok(outcome);
        }
        follows_crlf = line.ends_in_crlf;
        let Ok(content) = &mut outcome else { continue };
        if content.slot.is_none() && content.bytes.len() > SMALL_MESSAGE_BYTES {
            content.slot = session.request_slot().await;
        }
        if let Err(refusal) = append(&mut content.bytes, line.text.as_deref()) {
            outcome = Err(refusal);
        }
    }
}

fn append(message: &mut Vec<u8>, line: Option<&[u8]>) -> Result<(), Reply> {
    let line = line.map(|line| match line {
        [b'.', rest @ ..] if !rest.is_empty() => rest,
        _ => line,
    });
    let Some(line) = line.filter(|line| line.len() <= MAX_LINE_BYTES) else {
        let text = format!(
            "5.6.0 a line is longer than {MAX_LINE_BYTES} bytes; use quoted-printable or base64"
        );
        return Err(Reply::new(554, text));
    };
    if line.contains(&0) {
        return Err(Reply::new(554, "5.6.0 the message holds a NUL; use base64"));
    }
    for part in line.split(|&byte| byte == b'\r') {
        if message.len() + part.len() + "\r\n".len() > MAX_MESSAGE_BYTES {
            return Err(too_large());
        }
        message.extend_from_slice(part);
        message.extend_from_slice(b"\r\n");
    }
    Ok(())
}
