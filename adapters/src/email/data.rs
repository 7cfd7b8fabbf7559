//! Reads a message after `DATA`.

use std::io;

use tokio::io::AsyncBufRead;
use trapeze_monitor_api::mail::{Message, MessageError};
use trapeze_monitor_api::{Context, Slot};

use super::lines::read_line;
use super::reply::SmtpReply;

/// A message up to this size counts as small and takes none of the activation's request slots, so that code
/// can use the shim while it writes small messages.
const SMALL_MESSAGE_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub(super) struct Data {
    pub message: Message,
    pub slot: Slot,
}

/// Reads a message up to its final dot. A bad message is read to its end too, or the rest of it would be
/// taken for commands.
pub(super) async fn read(
    cx: &Context,
    input: &mut (impl AsyncBufRead + Unpin),
) -> io::Result<Result<Data, SmtpReply>> {
    let mut outcome = Ok(Data::default());
    let mut follows_crlf = true;
    loop {
        let line = read_line(input, Message::MAX_LINE_BYTES + ".".len()).await?;
        if follows_crlf && line.ends_in_crlf && line.text.as_deref() == Some(b".") {
            return Ok(outcome);
        }
        follows_crlf = line.ends_in_crlf;
        let Ok(content) = &mut outcome else { continue };
        if content.slot.is_none() && content.message.size() > SMALL_MESSAGE_BYTES {
            content.slot = cx.request_slot().await;
        }
        if let Err(refusal) = append(&mut content.message, line.text.as_deref()) {
            outcome = Err(refusal.into());
        }
    }
}

/// Adds a line without its dot-stuffing. `line` is `None` if it was too long to read.
fn append(message: &mut Message, line: Option<&[u8]>) -> Result<(), MessageError> {
    message.push_line(match line.ok_or(MessageError::LongLine)? {
        [b'.', rest @ ..] if !rest.is_empty() => rest,
        whole => whole,
    })
}
