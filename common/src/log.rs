//! A line of the log as JSON, for a collector.

use std::io::Write;

use serde_json::{Value, json};

use crate::clock::{format_time, now};

/// Formats one line of the log, with its line end. `fields` must be an object.
pub fn json_line(source: &str, message: &str, fields: &Value) -> String {
    let time = format_time(now());
    let mut line = json!({ "time": time, "source": source, "message": message });
    for (name, value) in fields.as_object().into_iter().flatten() {
        line[name] = value.clone();
    }
    format!("{line}\n")
}

/// Writes one of Trapeze's own log lines to standard error.
pub fn note(text: &str, as_json: bool) {
    let line = match as_json {
        true => json_line("trapeze", text, &Value::Null),
        false => format!("trapeze: {text}\n"),
    };
    // A log that nobody reads is no reason to stop.
    let _ = std::io::stderr().write_all(line.as_bytes());
}
