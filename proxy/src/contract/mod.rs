//! What OpenWhisk's invoker sends, and what it expects back.

mod answer;
mod deadline;
mod init;
pub(crate) mod login_headers;
mod run;

use std::collections::BTreeMap;

use serde_json::value::RawValue;

pub use answer::Answer;
pub(crate) use answer::has_error;
pub(crate) use deadline::Deadline;
pub use init::Init;
pub use run::Run;

pub(crate) type Variables = BTreeMap<String, String>;

/// An object whose values are still JSON text, so no number loses digits and no error quotes one (G6).
type Fields<'a> = BTreeMap<String, &'a RawValue>;

fn parse(body: &[u8]) -> Result<Fields<'_>, Answer> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let body = if body == b"null" { b"{}" } else { body };
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(Answer::error(400, "The request must be a JSON object."));
    }
    serde_json::from_slice(body)
        .map_err(|error| Answer::error(400, format!("The request is not valid JSON: {error}.")))
}
