use std::borrow::Cow;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{Answer, Variables, parse};
use crate::Code;

/// An `/init` request.
#[derive(Debug)]
pub struct Init {
    pub name: String,
    pub main: String,
    pub code: Code,
    pub variables: Variables,
}

#[derive(Deserialize)]
struct Body<'a> {
    #[serde(borrow)]
    value: Option<Fields<'a>>,
}

#[derive(Deserialize, Default)]
struct Fields<'a> {
    name: Option<String>,
    main: Option<String>,
    #[serde(borrow)]
    code: Option<Borrowed<'a>>,
    binary: Option<bool>,
    env: Option<Map<String, Value>>,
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
        let fields = parse::<Body<'_>>(body)?.value.unwrap_or_default();
        let code = fields.code.map(|Borrowed(code)| match code {
            Cow::Borrowed(text) => body.slice_ref(text.as_bytes()),
            Cow::Owned(text) => text.into(),
        });
        let code = match code {
            None => Code::BuiltIn,
            Some(code) if fields.binary == Some(true) && !code.is_empty() => Code::Base64(code),
            Some(code) => Code::Text(code),
        };
        let as_text = |(name, value)| match value {
            Value::String(text) => (name, text),
            Value::Null => (name, String::new()),
            other => (name, other.to_string()),
        };
        Ok(Self {
            variables: fields.env.into_iter().flatten().map(as_text).collect(),
            ..Self::new(fields.name.unwrap_or_default(), fields.main, code)
        })
    }
}
