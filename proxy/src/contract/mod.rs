//! What OpenWhisk's invoker sends, and what it expects back.

mod answer;
mod deadline;
mod init;
pub(crate) mod login_headers;
mod run;

use std::collections::BTreeMap;

use serde::Deserialize;

pub use answer::Answer;
pub(crate) use deadline::Deadline;
pub use init::Init;
pub use run::Run;

pub(crate) type Variables = BTreeMap<String, String>;

fn parse<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Answer> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(Answer::error(400, "The request must be a JSON object."));
    }
    serde_json::from_slice(body).map_err(|error| {
        // For a value of the wrong type, the library's text would quote it (G6).
        let cause = if error.is_data() {
            let (line, column) = (error.line(), error.column());
            format!("a field is repeated or has the wrong type at line {line} column {column}")
        } else {
            error.to_string()
        };
        Answer::error(400, format!("The request is not valid JSON: {cause}."))
    })
}
