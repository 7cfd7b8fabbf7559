//! Decodes code that was sent as base64.

use std::fs::File;
use std::io::{Seek, Write};

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);
const PIECE_BYTES: usize = 64 * 1024;

/// Decodes base64, wrapped or not, into `file` a piece at a time, to spare the container's memory.
pub(super) fn decode(text: &[u8], mut file: File) -> Result<File> {
    let mut symbols = text.iter().copied().filter(|b| !b.is_ascii_whitespace());
    loop {
        let piece: Vec<u8> = symbols.by_ref().take(PIECE_BYTES).collect();
        if piece.is_empty() {
            file.rewind()?;
            return Ok(file);
        }
        let bytes = BASE64.decode(piece).ok();
        file.write_all(&bytes.context("error uncompressing the action: it is not valid base64")?)?;
    }
}
