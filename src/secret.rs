//! Reads a password or a secret key from the user.

use std::io::{self, IsTerminal, Read};

use anyhow::{Context, Result, ensure};

const MAX_INPUT_BYTES: u64 = 4096;
const LINE_ENDS: [char; 2] = ['\r', '\n'];

/// Reads a secret from a prompt or standard input. It is never taken from an argument, which every
/// user of the machine can see.
pub fn read(what: &str) -> Result<String> {
    let secret = if io::stdin().is_terminal() {
        let first = rpassword::prompt_password(format!("The {what}: "))?;
        let again = rpassword::prompt_password("Again: ")?;
        ensure!(first == again, "the two {what}s differ");
        first
    } else {
        let mut bytes = Vec::new();
        let read = io::stdin()
            .take(MAX_INPUT_BYTES + 1)
            .read_to_end(&mut bytes)?;
        ensure!(
            read as u64 <= MAX_INPUT_BYTES,
            "the {what} is longer than {MAX_INPUT_BYTES} bytes"
        );
        let text = trapeze_common::text::decode(&bytes)
            .with_context(|| format!("cannot read the {what}"))?;
        let line = text.trim_end_matches(LINE_ENDS);
        ensure!(!line.contains(LINE_ENDS), "the {what} must be on one line");
        line.into()
    };
    ensure!(
        !secret.is_empty(),
        "the {what} is empty; give it on standard input"
    );
    Ok(secret)
}
