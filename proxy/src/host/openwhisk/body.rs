//! Reads the JSON object that is the body of each request from the invoker.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::host::http::Answer;

/// `Fields` is an object whose values are still JSON text, so no number loses digits and no error
/// quotes one (G6).
pub(super) type Fields<'a> = BTreeMap<String, &'a RawValue>;

pub(super) fn parse(body: &[u8]) -> Result<Fields<'_>, Answer> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let body = if body == b"null" { b"{}" } else { body };
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(Answer::error(400, "The request must be a JSON object."));
    }
    serde_json::from_slice(body)
        .map_err(|error| Answer::error(400, format!("The request is not valid JSON: {error}.")))
}
