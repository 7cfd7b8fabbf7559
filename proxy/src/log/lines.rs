//! Turns untrusted output into whole lines that cannot pass for the runtime's own.

use memchr::{memmem, memrchr};
use serde_json::Value;
use trapeze_common::log::json_line;

/// This line tells OpenWhisk's invoker that an activation's log is complete.
pub const END_MARKER: &str = "XXX_THE_END_OF_A_WHISK_ACTIVATION_XXX";
/// This text begins each of Trapeze's own notes.
pub const NOTE_PREFIX: &str = "trapeze: ";

/// Trapeze's own options for Java begin so. Each JVM announces them, and that line is left out of the log.
pub(crate) const JAVA_OPTIONS: &str = "-XX:-UsePerfData -Djava.io.tmpdir=";

/// Docker's JSON log adds this much to each line, and the invoker's limit counts it.
const FRAMING_BYTES: usize = 80;
/// Writing a line as JSON adds this much, for usual names.
const JSON_FRAMING_BYTES: usize = 220;

/// `Lines` holds the unfinished last line of a stream.
#[derive(Default)]
pub(super) struct Lines(Vec<u8>);

impl Lines {
    /// Gives the lines that `bytes` completes.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<u8> {
        let Some(last_end) = memrchr(b'\n', bytes) else {
            self.0.extend_from_slice(bytes);
            return Vec::new();
        };
        let (whole, rest) = bytes.split_at(last_end + 1);
        self.0.extend_from_slice(whole);
        let lines = std::mem::replace(&mut self.0, rest.to_vec());
        let mut safe = Vec::with_capacity(lines.len());
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            let announced = line.strip_prefix(b"Picked up JAVA_TOOL_OPTIONS: ");
            if announced.is_some_and(|options| options.starts_with(JAVA_OPTIONS.as_bytes())) {
                continue;
            }
            if line.starts_with(NOTE_PREFIX.trim_end().as_bytes()) {
                safe.extend_from_slice(b"> ");
            }
            safe.extend_from_slice(line);
        }
        without_markers(safe)
    }

    pub fn finish(&mut self) -> Vec<u8> {
        if self.0.is_empty() {
            return Vec::new();
        }
        self.push(b"\n")
    }
}

/// Formats one of Trapeze's own entries. Its further lines are indented.
pub(super) fn note(text: &str) -> Vec<u8> {
    let mut line = String::from(NOTE_PREFIX);
    for character in text.chars() {
        match character {
            '\n' => line.push_str("\n    "),
            _ if character.is_control() => line.extend(character.escape_default()),
            _ => line.push(character),
        }
    }
    line.push('\n');
    without_markers(line.into_bytes())
}

pub(super) fn json(source: &str, message: &str, names: &Value) -> Vec<u8> {
    without_markers(json_line(source, message, names).into_bytes())
}

/// Gives the start of `bytes` that fits in `budget`, and what is left of the budget if all of it fits.
pub(super) fn within(bytes: &[u8], mut budget: usize, is_json: bool) -> (&[u8], Option<usize>) {
    let mut length = 0;
    for chunk in bytes.utf8_chunks() {
        let valid = chunk.valid().bytes().map(|byte| match byte {
            b'\n' if is_json => FRAMING_BYTES + JSON_FRAMING_BYTES,
            // These are escaped twice.
            b'"' | b'\\' | 0..0x20 if is_json => stored_size(byte) + 2,
            _ => stored_size(byte),
        });
        // Each is stored as the escape of a replacement character.
        for cost in valid.chain(chunk.invalid().iter().map(|_| 6)) {
            let Some(left) = budget.checked_sub(cost) else {
                return (&bytes[..length], None);
            };
            (budget, length) = (left, length + 1);
        }
    }
    (bytes, Some(budget))
}

fn stored_size(byte: u8) -> usize {
    match byte {
        b'\n' => FRAMING_BYTES,
        b'"' | b'\\' | b'\r' => 2,
        b'<' | b'>' | b'&' | 0..0x20 => 6,
        // The line and paragraph separators are escaped too.
        0xa8 | 0xa9 => 4,
        _ => 1,
    }
}

/// Spoils every end marker, as one would shift this activation's log into the next one's record.
fn without_markers(mut text: Vec<u8>) -> Vec<u8> {
    let mut from = 0;
    while let Some(found) = memmem::find(&text[from..], END_MARKER.as_bytes()) {
        from += found + "XXX".len();
        text[from] = b'-';
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_marker_survives_splitting_or_overlap() {
        let overlapping = format!("{END_MARKER}{}\n", &END_MARKER[3..]);
        for cut in 0..overlapping.len() {
            let mut lines = Lines::default();
            let (first, second) = overlapping.as_bytes().split_at(cut);
            let written = [lines.push(first), lines.push(second)].concat();
            assert_eq!(written.len(), overlapping.len());
            assert_eq!(memmem::find(&written, END_MARKER.as_bytes()), None);
        }
    }

    #[test]
    fn the_budget_counts_what_docker_stores() {
        assert_eq!(within(b"a<\n", 100, false), (&b"a<\n"[..], Some(13)));
        assert_eq!(within(b"ab\xffc", 7, false), (&b"ab"[..], None));
    }
}
