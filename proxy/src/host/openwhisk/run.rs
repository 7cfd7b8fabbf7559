//! Turns the body of a `/run` into a request.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use trapeze_monitor::activation as monitor;
use trapeze_policy::Label;

use super::{body, deadline};
use crate::activation::Request;
use crate::host::http::Answer;
use crate::language::Variables;

/// Makes the request of a caller on this machine, whose parameters are read as a `/run`'s would be.
/// With a `label`, no login is asked for.
pub fn local_request(parameters: &RawValue, label: Option<Label>) -> Request {
    let mut request = request(parameters.get(), Variables::new());
    request.call.label = label;
    request
}

/// Reads a `/run`. Its `value` is the parameters, and each other field becomes a `__OW_*` variable.
pub(super) fn parse(body: &[u8]) -> Result<Request, Answer> {
    let mut fields = body::parse(body)?;
    let value = fields.remove("value").map(RawValue::get);
    let value = value.filter(|value| *value != "null").unwrap_or("{}");
    let variables = fields.into_iter().filter_map(|(name, value)| {
        let text = serde_json::from_str(value.get()).ok();
        let number = || value.get().parse::<u64>().ok().map(|n| n.to_string());
        let name = format!("__OW_{}", name.to_ascii_uppercase());
        Some((name, text.or_else(number)?))
    });
    Ok(request(value, variables.collect()))
}

fn request(parameters: &str, variables: Variables) -> Request {
    let variable = |name| variables.get(name).cloned();
    let call = monitor::Request {
        id: variable("__OW_ACTIVATION_ID").unwrap_or_default(),
        // Inside a JSON string a line end is always escaped.
        parameters: parameters.replace('\n', " "),
        deadline: deadline::of(&variables),
        is_web_request: is_web_request(parameters),
        namespace: variable("__OW_NAMESPACE").unwrap_or_else(|| "_".into()),
        api_key: variable("__OW_API_KEY"),
        label: None,
    };
    Request { call, variables }
}

fn is_web_request(parameters: &str) -> bool {
    const METHOD: &str = "__ow_method";
    let fields = || serde_json::from_str::<IndexMap<String, &RawValue>>(parameters);
    parameters.contains(METHOD) && fields().is_ok_and(|fields| fields.contains_key(METHOD))
}
