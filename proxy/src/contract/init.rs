use std::borrow::Cow;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Answer, Fields, Variables, parse};
use crate::Code;

/// An `/init` request.
#[derive(Debug)]
pub struct Init {
    pub name: String,
    pub main: String,
    pub code: Code,
    pub variables: Variables,
}

/// Code can fill a third of the container's memory, so it is not copied.
#[derive(Deserialize)]
struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);

impl Init {
    pub fn new(name: String, main: Option<String>, code: Code) -> Self {
        let main = main.filter(|main| !main.is_empty());
        Self {
            name,
            main: main.unwrap_or_else(|| "main".into()),
            code,
            variables: Variables::new(),
        }
    }

    pub(crate) fn parse(body: &Bytes) -> Result<Self, Answer> {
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

/// `None` if it is absent or null.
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
