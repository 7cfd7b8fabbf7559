//! Recognises programs, and repairs code that was saved on Windows.

use std::path::Path;

use trapeze_common::text;

use crate::language;

/// This much of a file is enough for any `#!` line, in UTF-16 too.
pub(super) const HEAD_BYTES: u64 = 512;

pub(super) fn is_elf(head: &[u8]) -> bool {
    head.starts_with(b"\x7fELF")
}

pub(super) fn is_program(head: &[u8]) -> bool {
    is_elf(head) || text::decode_lossy(head).starts_with("#!")
}

/// Says whether a file is something other than source. A plain tar file is valid text if its members
/// are. Source may hold a NUL, but is valid text.
pub(super) fn is_other_format(bytes: &[u8]) -> bool {
    let is_tar = bytes.get(256..262) == Some(b"\0ustar");
    is_tar || text::decode(bytes).is_err() && !text::is_utf16(bytes) && bytes.contains(&0)
}

/// Says whether an interpreter could not read this file, or the kernel would fail to find its interpreter.
pub(super) fn needs_repair(name: &Path, head: &[u8]) -> bool {
    if language::ALL.iter().any(|it| it.needs_utf8(name)) && text::is_utf16(head) {
        return true;
    }
    let text = text::decode_lossy(head);
    let first_line = text.split('\n').next().unwrap_or_default();
    text.starts_with("#!") && (!head.starts_with(b"#!") || first_line.contains('\r'))
}

/// Converts a script to UTF-8 with LF line ends. Shells trip over a carriage return on any line.
pub(super) fn repair(script: &[u8]) -> Vec<u8> {
    let decoded = text::decode(script);
    let bytes = decoded.as_deref().map_or(script, str::as_bytes);
    let line_end = |(at, &byte): (usize, &u8)| match byte {
        b'\r' if bytes.get(at + 1) == Some(&b'\n') => None,
        b'\r' => Some(b'\n'),
        other => Some(other),
    };
    bytes.iter().enumerate().filter_map(line_end).collect()
}
