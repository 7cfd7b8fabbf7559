//! Gives a request the parameters that are bound to its action, and lets no caller change them.

use indexmap::IndexMap;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Map, Value};
use trapeze_adapters::invoke::letter::FIELD;

use super::failure::Failure;

type Object = IndexMap<String, Box<RawValue>>;

/// The result is written out again, so that the policy and the code cannot read a repeated key differently.
pub(super) fn bind(bound: &Map<String, Value>, given: &str) -> Result<String, Failure> {
    if !given.starts_with('{') && !bound.is_empty() {
        let why = "an array would leave it without its bound parameters";
        return Err(Failure::Parameters(why.into()));
    }
    merge(Object::new(), given, |all| {
        for (name, value) in bound.iter().filter(|(_, value)| !value.is_null()) {
            let is_same = |given: &str| {
                serde_json::from_str(given).is_ok_and(|given| are_same(value, &given))
            };
            if all.get(name).is_some_and(|given| !is_same(given.get())) {
                return Err(Failure::Parameters(format!(
                    "{name:?} is bound to it, and a caller cannot change it"
                )));
            }
            all.insert(name.clone(), to_raw_value(value).map_err(unreadable)?);
        }
        Ok(())
    })
}

/// Under a charter of version 1, the bound parameters are those that OpenWhisk has put `beside` an envelope.
pub(super) fn bind_as_version_1(
    beside: &str,
    given: &str,
    are_final: bool,
) -> Result<String, Failure> {
    if are_final {
        let mut bound: Map<String, Value> = serde_json::from_str(beside).map_err(unreadable)?;
        bound.remove(FIELD);
        return bind(&bound, given);
    }
    let mut defaults: Object = serde_json::from_str(beside).map_err(unreadable)?;
    defaults.shift_remove(FIELD);
    merge(defaults, given, |_| Ok(()))
}

fn merge(
    mut all: Object,
    given: &str,
    finish: impl FnOnce(&mut Object) -> Result<(), Failure>,
) -> Result<String, Failure> {
    // Inside a JSON string a line end is always escaped.
    let given = given.replace('\n', " ");
    if !given.starts_with('{') {
        return Ok(given);
    }
    all.extend(serde_json::from_str::<Object>(&given).map_err(unreadable)?);
    finish(&mut all)?;
    serde_json::to_string(&all).map_err(unreadable)
}

/// OpenWhisk may spell a number in another way.
fn are_same(bound: &Value, given: &Value) -> bool {
    match (bound, given) {
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => {
            a.as_f64() == b.as_f64()
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| are_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            let is_in_b = |(name, a)| b.get::<String>(name).is_some_and(|b| are_same(a, b));
            a.len() == b.len() && a.iter().all(is_in_b)
        }
        _ => bound == given,
    }
}

fn unreadable(_: serde_json::Error) -> Failure {
    Failure::Parameters("a parameter's name is not valid Unicode".into())
}
