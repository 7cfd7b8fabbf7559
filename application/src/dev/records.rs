//! Activation records, and how a container's answer becomes one.

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

const MAX_RESULT_BYTES: usize = 1 << 20;

/// `Fields` is a JSON object whose values stay text, so that no number loses digits.
pub(super) type Fields = IndexMap<String, Box<RawValue>>;

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Record {
    #[serde(flatten)]
    pub summary: Summary,
    pub response: Response,
    pub logs: Vec<String>,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Summary {
    pub activation_id: String,
    pub namespace: &'static str,
    pub subject: &'static str,
    pub name: String,
    pub version: String,
    pub publish: bool,
    /// The activation began at this time, in milliseconds since 1970.
    pub start: u64,
    pub end: u64,
    pub duration: u64,
    pub status_code: u8,
    /// A step of a sequence has the id of the sequence's activation here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    pub annotations: Vec<Value>,
}

#[derive(Clone, Serialize)]
pub(super) struct Response {
    pub status: Status,
    pub success: bool,
    pub result: Box<RawValue>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(super) enum Status {
    #[serde(rename = "success")]
    Success = 0,
    #[serde(rename = "application error")]
    ApplicationError = 1,
    #[serde(rename = "action developer error")]
    DeveloperError = 2,
    #[serde(rename = "whisk internal error")]
    InternalError = 3,
}

pub(super) fn raw(value: &(impl Serialize + ?Sized)) -> Box<RawValue> {
    to_raw_value(value).unwrap_or_default()
}

impl Response {
    pub fn error(status: Status, text: impl std::fmt::Display) -> Self {
        Self::new(status, raw(&json!({ "error": text.to_string() })))
    }

    fn new(status: Status, result: Box<RawValue>) -> Self {
        Self {
            status,
            success: status == Status::Success,
            result,
        }
    }

    /// Interprets a container's answer as OpenWhisk does.
    pub fn of(status: hyper::StatusCode, body: &[u8]) -> Self {
        if let Some(kept) = body
            .get(..MAX_RESULT_BYTES)
            .filter(|it| it.len() < body.len())
        {
            let text = format!(
                "The action produced a response that exceeded the allowed length: {} > {MAX_RESULT_BYTES} \
                 bytes. The truncated response was: {}",
                body.len(),
                String::from_utf8_lossy(kept)
            );
            return Self::error(Status::ApplicationError, text);
        }
        let fields: Option<Fields> = serde_json::from_slice(body).ok();
        if let Some(error) = fields.as_ref().and_then(|fields| fields.get("error")) {
            let only_the_error = raw(&IndexMap::from([("error", error)]));
            return match status.as_u16() {
                200 => Self::new(Status::ApplicationError, only_the_error),
                _ => Self::new(Status::DeveloperError, only_the_error),
            };
        }
        match serde_json::from_slice::<Box<RawValue>>(body) {
            Ok(result) if status == 200 && result.get().starts_with(['{', '[']) => {
                Self::new(Status::Success, result)
            }
            _ => Self::error(
                Status::DeveloperError,
                "The action did not produce a valid JSON response.",
            ),
        }
    }
}

impl Record {
    pub fn bytes(&self) -> usize {
        let logs = self
            .logs
            .iter()
            .map(|line| line.len() + size_of::<String>());
        self.response.result.get().len() + logs.sum::<usize>()
    }
}
