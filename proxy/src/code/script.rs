//! Recognises programs, and repairs scripts that were saved on Windows.

use encoding_rs::UTF_8;

/// Enough for any `#!` line, in UTF-16 too.
pub(super) const HEAD_BYTES: u64 = 512;

pub(super) fn is_program(head: &[u8]) -> bool {
    head.starts_with(b"\x7fELF") || UTF_8.decode(head).0.starts_with("#!")
}

/// Whether the kernel would fail to find this script's interpreter.
pub(super) fn needs_repair(head: &[u8]) -> bool {
    let (text, ..) = UTF_8.decode(head);
    let first_line = text.split('\n').next().unwrap_or_default();
    text.starts_with("#!") && (!head.starts_with(b"#!") || first_line.contains('\r'))
}

/// Shells also trip over a carriage return on any later line.
pub(super) fn repair(script: &[u8]) -> Vec<u8> {
    let decoded = crate::text::decode(script);
    let bytes = decoded.as_deref().map_or(script, str::as_bytes);
    let line_end = |(at, &byte): (usize, &u8)| match byte {
        b'\r' if bytes.get(at + 1) == Some(&b'\n') => None,
        b'\r' => Some(b'\n'),
        other => Some(other),
    };
    bytes.iter().enumerate().filter_map(line_end).collect()
}
