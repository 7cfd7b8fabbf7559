//! Reads lines of any length in bounded memory.

use std::io;

use tokio::io::{AsyncBufRead, AsyncBufReadExt};

pub(super) struct Line {
    /// This holds the line without its end, or `None` if the line was over the limit.
    pub text: Option<Vec<u8>>,
    /// This says whether the line ended in CRLF, and not in a bare LF.
    pub ends_in_crlf: bool,
}

/// Reads one line. The end of the stream is an error, so that half a line is never acted on.
pub(super) async fn read_line(
    input: &mut (impl AsyncBufRead + Unpin),
    limit: usize,
) -> io::Result<Line> {
    let (mut text, mut ends_in_crlf) = (Vec::new(), false);
    loop {
        let buffer = input.fill_buf().await?;
        if buffer.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let end = buffer.iter().position(|&byte| byte == b'\n');
        let part = &buffer[..end.unwrap_or(buffer.len())];
        ends_in_crlf = part.last().map_or(ends_in_crlf, |&last| last == b'\r');
        // Room for the CR, and for one byte that shows the line to be too long.
        let room = limit + 2 - text.len();
        text.extend_from_slice(&part[..part.len().min(room)]);
        let used = part.len() + usize::from(end.is_some());
        input.consume(used);
        if end.is_some() {
            text.truncate(text.len() - usize::from(ends_in_crlf));
            return Ok(Line {
                text: (text.len() <= limit).then_some(text),
                ends_in_crlf,
            });
        }
    }
}
