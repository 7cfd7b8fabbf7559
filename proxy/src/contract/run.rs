use std::fmt;

use serde_json::value::RawValue;
use trapeze_policy::Label;

use super::{Answer, Deadline, Variables, parse};

/// A `/run` request.
pub struct Run {
    /// JSON text on one line. It is never turned into values here, so no number loses digits.
    pub(crate) value: String,
    /// The other fields, as `__OW_*` variables.
    pub(crate) context: Variables,
    pub(crate) deadline: Deadline,
    /// Set only by the command line, whose user holds the deployment key anyway.
    pub(crate) label: Option<Label>,
}

impl Run {
    /// For a caller on this machine. With a `label`, no login is asked for.
    pub fn local(value: &RawValue, label: Option<Label>) -> Self {
        Self {
            label,
            ..Self::new(value.get(), Variables::new())
        }
    }

    pub(crate) fn parse(body: &[u8]) -> Result<Self, Answer> {
        let mut fields = parse(body)?;
        let value = fields.remove("value").map(RawValue::get);
        let value = value.filter(|value| *value != "null").unwrap_or("{}");
        let context = fields.into_iter().filter_map(|(name, value)| {
            let text = serde_json::from_str(value.get()).ok();
            let number = || value.get().parse::<u64>().ok().map(|n| n.to_string());
            let name = format!("__OW_{}", name.to_ascii_uppercase());
            Some((name, text.or_else(number)?))
        });
        Ok(Self::new(value, context.collect()))
    }

    pub(crate) fn variable(&self, name: &str) -> Option<String> {
        self.context.get(name).cloned()
    }

    /// Empty if the invoker gave none.
    pub(crate) fn id(&self) -> String {
        self.variable("__OW_ACTIVATION_ID").unwrap_or_default()
    }

    fn new(value: &str, context: Variables) -> Self {
        Self {
            // Inside a JSON string a line end is always escaped.
            value: value.replace('\n', " "),
            deadline: Deadline::before(context.get("__OW_DEADLINE")),
            context,
            label: None,
        }
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}
