//! Prints what `trapeze dev` tells the developer. Whatever comes from an action has passed the
//! proxy's check for the log.

use std::fmt::{Display, Write as _};
use std::io::Write;
use std::path::Path;
use std::time::SystemTime;

use trapeze_common::json;
use trapeze_proxy::{ENDING_NOTE, NOTE_PREFIX};

use super::NAMESPACE;
use super::records::{Record, Status};
use crate::{App, Web};

pub(super) fn line(text: impl Display) {
    write(&format!("{NOTE_PREFIX}{text}\n"));
}

pub(super) fn started(app: &App, host: &str, settings_file: &Path) {
    let actions = app.actions.iter().map(|(name, it)| (name, it.web));
    let all = actions.chain(app.sequences.iter().map(|(name, it)| (name, it.web)));
    let mut text = format!("{} is running", app.outline.name);
    for (name, _) in all.filter(|(_, web)| *web != Web::No) {
        let _ = write!(text, "\n  {host}/api/v1/web/{NAMESPACE}/default/{name}");
    }
    let file = settings_file.display();
    line(format_args!(
        "{text}\n  for wsk and other clients: export WSK_CONFIG_FILE={file}"
    ));
}

/// Prints one line about an activation, and its log below. The proxy's note on how it ended moves
/// from the log to that line.
pub(super) fn activation(record: &mut Record) {
    let prefix = format!("{NOTE_PREFIX}{ENDING_NOTE}");
    let note = record
        .logs
        .iter()
        .position(|line| line.starts_with(&prefix));
    let ending = match note {
        Some(at) => record.logs.remove(at).split_off(prefix.len()),
        None => ending_without_a_note(record),
    };
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let summary = &record.summary;
    let mut text = format!(
        "{} {:.8} {} {} ms {}\n",
        &time[11..19],
        summary.activation_id,
        summary.name,
        summary.duration,
        printable(&ending)
    );
    for line in &record.logs {
        let _ = writeln!(text, "    {}", printable(line));
    }
    write(&text);
}

/// Describes an ending on which the proxy left no note: a caller was refused, the code did not
/// load, or the label may not reach the log.
fn ending_without_a_note(record: &Record) -> String {
    match record.response.status {
        Status::Success | Status::ApplicationError => "ended".into(),
        _ if !record.logs.is_empty() => "failed".into(),
        _ => {
            let error = json::field(record.response.result.get(), "error").unwrap_or_default();
            format!("failed: {}", error.as_str().unwrap_or_default())
        }
    }
}

/// Escapes control characters, so that an action cannot steer the terminal.
fn printable(line: &str) -> String {
    let mut text = String::with_capacity(line.len());
    for character in line.chars() {
        match character.is_control() && character != '\t' {
            true => text.extend(character.escape_default()),
            false => text.push(character),
        }
    }
    text
}

/// Writes to standard error and ignores failure: a log that nobody reads is no reason to stop.
fn write(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}
