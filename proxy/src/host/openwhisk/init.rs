//! Turns the body of an `/init` into a request to load an action.

use std::borrow::Cow;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::body::{Fields, parse};
use super::deadline;
use crate::code::Code;
use crate::host::http::Answer;
use crate::language::Variables;
use crate::runtime::LoadRequest;

/// An `Init` is the content of an `/init`, which gives a container its action.
#[derive(Debug)]
pub struct Init {
    pub name: String,
    pub main: String,
    pub code: Code,
    pub variables: Variables,
}

/// A `Borrowed` is a string that is not copied, as code can fill a third of the container's memory.
#[derive(Deserialize)]
struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);

impl Init {
    pub fn new(name: String, main: Option<String>, code: Code) -> Self {
        let main = main.filter(|main| !main.is_empty());
        Self {
            name,
            main: main.unwrap_or_else(|| LoadRequest::DEFAULT_MAIN.into()),
            code,
            variables: Variables::new(),
        }
    }

    pub(super) fn parse(body: &Bytes) -> Result<Self, Answer> {
        let fields = field(&parse(body)?, "value", "an object")?.unwrap_or_default();
        let name = field(&fields, "name", "a string")?;
        let main = field(&fields, "main", "a string")?;
        let binary = field(&fields, "binary", "true or false")?;
        let env: Option<Fields<'_>> = field(&fields, "env", "an object")?;
        let code = field(&fields, "code", "a string")?.map(|Borrowed(code)| match code {
            Cow::Borrowed(text) => body.slice_ref(text.as_bytes()),
            Cow::Owned(text) => text.into(),
        });
        let code = match code {
            None => Code::BuiltIn,
            Some(code) if binary == Some(true) && !code.is_empty() => Code::Base64(code),
            Some(code) => Code::Text(code),
        };
        let variables = env.into_iter().flatten();
        Ok(Self {
            variables: variables
                .map(|(name, json)| (name, as_text(json)))
                .collect(),
            ..Self::new(name.unwrap_or_default(), main, code)
        })
    }
}

impl From<Init> for LoadRequest {
    fn from(init: Init) -> Self {
        Self {
            deadline: deadline::of(&init.variables),
            name: init.name,
            main: init.main,
            code: init.code,
            variables: init.variables,
        }
    }
}

/// Reads one field, and gives `None` if it is absent or null.
fn field<'a, T: Deserialize<'a>>(
    fields: &Fields<'a>,
    name: &str,
    expected: &str,
) -> Result<Option<T>, Answer> {
    serde_json::from_str(fields.get(name).map_or("null", |json| json.get()))
        .map_err(|_| Answer::error(400, format!("The request's {name} must be {expected}.")))
}

fn as_text(json: &RawValue) -> String {
    serde_json::from_str(json.get()).map_or_else(|_| json.get().into(), Option::unwrap_or_default)
}
