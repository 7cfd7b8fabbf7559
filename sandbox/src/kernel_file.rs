//! Reads the files of `/proc` and of cgroups. They claim to be empty, so `fs::read` would begin with 32 bytes and
//! take ten calls for a thread's status.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const USUAL_BYTES: usize = 4096;

/// Returns up to `limit` bytes of a file.
pub(crate) fn head(path: impl AsRef<Path>, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(USUAL_BYTES);
    File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Returns a whole file, replacing invalid UTF-8: a thread chooses its name, which may be any bytes.
pub(crate) fn text(path: impl AsRef<Path>) -> io::Result<String> {
    let text = String::from_utf8(head(path, u64::MAX)?);
    Ok(text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()))
}
