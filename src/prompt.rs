//! Reads a password, a key or another secret from the user.

use std::io::{self, IsTerminal, Read};

use anyhow::{Context, Result, ensure};

const MAX_INPUT_BYTES: u64 = 4096;
const MAX_TEXT_BYTES: u64 = 64 * 1024;
const LINE_ENDS: [char; 2] = ['\r', '\n'];

/// Reads a secret of one line.
pub fn read(what: &str) -> Result<String> {
    let text = ask(what, MAX_INPUT_BYTES)?;
    let line = text.trim_end_matches(LINE_ENDS);
    ensure!(!line.contains(LINE_ENDS), "the {what} must be on one line");
    not_empty(what, line)
}

/// Reads a secret that may have several lines, and drops its last line end.
pub fn read_lines(what: &str) -> Result<String> {
    let text = ask(what, MAX_TEXT_BYTES)?;
    let text = text.strip_suffix('\n').unwrap_or(&text);
    not_empty(what, text.strip_suffix('\r').unwrap_or(text))
}

/// Reads from a prompt or standard input. A secret is never taken from an argument, which every
/// user of the machine can see.
fn ask(what: &str, limit: u64) -> Result<String> {
    if io::stdin().is_terminal() {
        let first = rpassword::prompt_password(format!("The {what}: "))?;
        let again = rpassword::prompt_password("Again: ")?;
        ensure!(first == again, "the two {what}s differ");
        return Ok(first);
    }
    let mut bytes = Vec::new();
    let read = io::stdin().take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(
        read as u64 <= limit,
        "the {what} is longer than {limit} bytes"
    );
    let text = trapeze_common::text::decode(&bytes);
    Ok(text
        .with_context(|| format!("cannot read the {what}"))?
        .into())
}

fn not_empty(what: &str, text: &str) -> Result<String> {
    ensure!(
        !text.is_empty(),
        "the {what} is empty; give it on standard input"
    );
    Ok(text.into())
}
