//! Gives a request the parameters that are bound to its action, and lets no caller change them.

use indexmap::IndexMap;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Map, Value};
use trapeze_policy::{Logins, Policy};

use super::action::Action;
use super::credentials;
use super::error::{EntryError, ParameterError};
use crate::calls::message::FIELD;

type Object = IndexMap<String, Box<RawValue>>;

/// A `Payload` says where to find the parameters that the caller gave.
#[derive(Debug)]
pub(super) enum Payload {
    /// They are the request's own.
    Plain,
    /// They came in an envelope.
    Sealed(Box<RawValue>),
    /// There are none, because an earlier step of the sequence has failed.
    Lost,
}

/// Replaces a request's `parameters` with those that the code is to get.
pub(super) fn prepare(
    policy: &Policy,
    action: &Action,
    payload: Payload,
    parameters: &mut String,
) -> Result<(), EntryError> {
    let is_trusted = action.trusted_digest.is_some();
    let membership = action.membership.as_ref();
    let bound = membership.and_then(|membership| membership.parameters.as_ref());
    match (payload, bound) {
        (Payload::Lost, _) => return Err(EntryError::EarlierStep),
        (Payload::Plain, Some(bound)) if !bound.is_empty() => {
            *parameters = bind(bound, parameters)?
        }
        (Payload::Plain, _) if is_trusted => *parameters = bind(&Map::new(), parameters)?,
        (Payload::Plain, _) => {}
        (Payload::Sealed(payload), _) => {
            *parameters = match bound {
                Some(bound) => bind(bound, payload.get())?,
                None => bind_as_version_1(parameters, payload.get(), is_trusted)?,
            };
            if policy.logins() != Logins::None {
                credentials::take(parameters).map_err(ParameterError::Credentials)?;
            }
        }
    }
    Ok(())
}

/// Adds the `bound` parameters to those `given`. The result is written out again, so that the policy and
/// the code cannot read a repeated key differently.
fn bind(bound: &Map<String, Value>, given: &str) -> Result<String, ParameterError> {
    if !given.starts_with('{') && !bound.is_empty() {
        return Err(ParameterError::Array);
    }
    merge(Object::new(), given, |all| {
        for (name, value) in bound.iter().filter(|(_, value)| !value.is_null()) {
            let is_same = |given: &str| {
                serde_json::from_str(given).is_ok_and(|given| are_same(value, &given))
            };
            if all.get(name).is_some_and(|given| !is_same(given.get())) {
                return Err(ParameterError::Bound(name.clone()));
            }
            all.insert(name.clone(), to_raw_value(value)?);
        }
        Ok(())
    })
}

/// Binds under a charter of version 1, where the bound parameters are those that the platform has put
/// `beside` an envelope.
fn bind_as_version_1(beside: &str, given: &str, are_final: bool) -> Result<String, ParameterError> {
    if are_final {
        let mut bound: Map<String, Value> = serde_json::from_str(beside)?;
        bound.remove(FIELD);
        return bind(&bound, given);
    }
    let mut defaults: Object = serde_json::from_str(beside)?;
    defaults.shift_remove(FIELD);
    merge(defaults, given, |_| Ok(()))
}

fn merge(
    mut all: Object,
    given: &str,
    finish: impl FnOnce(&mut Object) -> Result<(), ParameterError>,
) -> Result<String, ParameterError> {
    // Inside a JSON string a line end is always escaped.
    let given = given.replace('\n', " ");
    if !given.starts_with('{') {
        return Ok(given);
    }
    all.extend(serde_json::from_str::<Object>(&given)?);
    finish(&mut all)?;
    Ok(serde_json::to_string(&all)?)
}

/// Compares two values, allowing that the platform may spell a number in another way.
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
