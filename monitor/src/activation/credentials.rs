//! Takes the credentials out of `__ow_headers`, the parameter in which an action gets a request's headers.

use indexmap::IndexMap;
use serde_json::value::{RawValue, to_raw_value};

use crate::login::Rejection;

const HEADERS: &str = "__ow_headers";
const AUTHORIZATION: &str = "authorization";
const CREDENTIALS: [&str; 3] = [AUTHORIZATION, "proxy-authorization", "x-require-whisk-auth"];

/// These parts of a conductor's result become the parameters of its next steps.
const PASSED_ON: [&str; 2] = ["params", "state"];

type Object<'a> = IndexMap<String, &'a RawValue>;

/// Removes every credential from `json`, and gives the `Authorization` header.
///
/// `json` is written out again from what was examined, so a repeated key can hide nothing.
pub(super) fn take(json: &mut String) -> Result<Option<String>, Rejection> {
    if !json.starts_with('{') {
        return Ok(None);
    }
    let malformed = |_| Rejection::Malformed;
    let mut object: Object<'_> = serde_json::from_str(json).map_err(|_| Rejection::Unreadable)?;
    let Some(headers) = object.get(HEADERS) else {
        return Ok(None);
    };
    let headers: Option<Object<'_>> = serde_json::from_str(headers.get()).map_err(malformed)?;
    let mut headers = headers.unwrap_or_default();
    let mut given = headers
        .iter()
        .filter(|(name, _)| name.eq_ignore_ascii_case(AUTHORIZATION))
        .map(|(_, value)| serde_json::from_str::<String>(value.get()));
    let authorization = given.next().transpose().map_err(malformed)?;
    if given.next().is_some() {
        return Err(Rejection::Malformed);
    }
    headers.retain(|name, _| !CREDENTIALS.contains(&name.to_ascii_lowercase().as_str()));
    let headers = to_raw_value(&headers).map_err(malformed)?;
    object.insert(HEADERS.into(), &headers);
    *json = serde_json::to_string(&object).map_err(malformed)?;
    Ok(authorization)
}

/// Removes the credentials from a result. It is the input of the next step of a sequence or conductor,
/// and must not choose that step's label.
pub(super) fn remove_from_result(json: &mut String) -> Result<(), Rejection> {
    take(json)?;
    if !json.starts_with('{') {
        return Ok(());
    }
    let unreadable = |_| Rejection::Unreadable;
    let mut object: IndexMap<String, Box<RawValue>> =
        serde_json::from_str(json).map_err(unreadable)?;
    if !PASSED_ON.iter().any(|name| object.contains_key(*name)) {
        return Ok(());
    }
    for (_, part) in object
        .iter_mut()
        .filter(|(name, _)| PASSED_ON.contains(&name.as_str()))
    {
        let mut text = part.get().to_owned();
        take(&mut text)?;
        *part = RawValue::from_string(text).map_err(unreadable)?;
    }
    *json = serde_json::to_string(&object).map_err(unreadable)?;
    Ok(())
}
