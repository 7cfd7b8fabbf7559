//! Reads text in the encodings and with the line ends that editors really save.

use std::borrow::Cow;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes UTF-8 or UTF-16, without its byte-order mark. A legacy code page is never guessed at.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (text, _, is_malformed) = encoding(bytes).decode(bytes);
    if is_malformed {
        let before = text.split(char::REPLACEMENT_CHARACTER).take(1);
        let line = 1 + before.flat_map(|text| text.matches('\n')).count();
        bail!("line {line} is not UTF-8 or UTF-16 text; save it as UTF-8");
    }
    Ok(text)
}

/// Decodes the start of a file, which may end within a character.
pub fn decode_lossy(bytes: &[u8]) -> Cow<'_, str> {
    encoding(bytes).decode(bytes).0
}

pub fn is_utf16(bytes: &[u8]) -> bool {
    encoding(bytes) != UTF_8
}

/// Gives the file's text, with LF line ends.
pub fn read(path: &Path) -> Result<String> {
    let unreadable = || format!("cannot read {path:?}");
    let bytes = fs::read(path).with_context(unreadable)?;
    let text = decode(&bytes).with_context(unreadable)?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Finds the encoding. Code, TOML and JSON begin with ASCII, which gives away UTF-16 that has no mark.
fn encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0xff, 0xfe, ..] | [1..0x80, 0, 1..0x80, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..0x80, 0, 1..0x80, ..] => UTF_16BE,
        _ => UTF_8,
    }
}
