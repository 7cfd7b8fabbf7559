//! The JSON that passes between states, its limits, and the errors that a machine can catch.

use std::fmt::Display;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use trapeze_common::json::{self, Limits};

pub const MAX_DATA_BYTES: usize = 256 * 1024;
/// Data may nest this deep. A saved run wraps its data, and must stay within the 128 levels that the parser
/// reads.
const MAX_DATA_DEPTH: usize = 100;
const LIMITS: Limits = Limits {
    values: MAX_DATA_BYTES,
    depth: MAX_DATA_DEPTH,
};
pub const MAX_ERROR_CHARS: usize = 256;
pub const MAX_CAUSE_CHARS: usize = 32 * 1024;

pub const RUNTIME: &str = "States.Runtime";
pub const DATA_LIMIT: &str = "States.DataLimitExceeded";
pub const TIMEOUT: &str = "States.Timeout";
pub const HEARTBEAT_TIMEOUT: &str = "States.HeartbeatTimeout";
pub const TASK_FAILED: &str = "States.TaskFailed";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StateError {
    pub error: Option<String>,
    pub cause: Option<String>,
}

pub type Fallible<T> = Result<T, StateError>;

impl StateError {
    pub fn new(error: &str, cause: impl Display) -> Self {
        Self::clipped(Some(error), Some(&cause.to_string()))
    }

    /// Makes an error that is cut short enough to fit in a state's input, whatever a task says.
    pub fn clipped(error: Option<&str>, cause: Option<&str>) -> Self {
        Self {
            error: error.map(|text| text.chars().take(MAX_ERROR_CHARS).collect()),
            cause: cause.map(|text| text.chars().take(MAX_CAUSE_CHARS).collect()),
        }
    }

    pub fn runtime(cause: impl Display) -> Self {
        Self::new(RUNTIME, cause)
    }

    pub fn too_large() -> Self {
        let cause = format_args!("the data is larger than {MAX_DATA_BYTES} bytes");
        Self::new(DATA_LIMIT, cause)
    }
}

/// A `Tally` adds up values as they are gathered, so that nothing much larger than the limit is ever built.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally(usize);

impl Tally {
    pub fn add(&mut self, value: &Value) -> Fallible<()> {
        serde_json::to_writer(&mut *self, value).map_err(|_| StateError::too_large())
    }

    pub fn is_over(&self) -> bool {
        self.0 > MAX_DATA_BYTES
    }
}

impl std::io::Write for Tally {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0 = self.0.saturating_add(bytes.len());
        if self.is_over() {
            return Err(std::io::ErrorKind::FileTooLarge.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn within_limits(value: Value) -> Fallible<Value> {
    if depth(&value) > MAX_DATA_DEPTH {
        let cause = format_args!("the data is nested more than {MAX_DATA_DEPTH} deep");
        return Err(StateError::new(DATA_LIMIT, cause));
    }
    Tally::default().add(&value).map(|()| value)
}

/// Checks JSON text against the limits without building it, as the shim must not spend the memory that the
/// value would take.
pub fn check_data(text: &str) -> Fallible<()> {
    if text.len() > MAX_DATA_BYTES {
        return Err(StateError::too_large());
    }
    let checked = json::check(text.as_bytes(), LIMITS);
    checked.map_err(|error| StateError::runtime(format!("bad JSON: {error}")))
}

pub fn parse_data(text: &str) -> Fallible<Value> {
    check_data(text)?;
    serde_json::from_str(text).map_err(StateError::runtime)
}

pub fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// Parses an RFC 3339 time into milliseconds since 1970.
pub fn timestamp(value: &Value) -> Option<i64> {
    let format = &time::format_description::well_known::Rfc3339;
    let parsed = time::OffsetDateTime::parse(value.as_str()?, format).ok()?;
    (parsed.unix_timestamp_nanos() / 1_000_000).try_into().ok()
}
