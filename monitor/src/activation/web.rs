//! Reads the parts of a web request that decide at which label it starts.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use trapeze_policy::{LABEL_HEADER, Start};

use crate::login::Rejection::{self, NotText};

type Object<'a> = IndexMap<String, &'a RawValue>;

/// Anything but text is refused, as the code could take it for another request than the policy does.
pub(super) fn start_in(parameters: &str) -> Result<Start, Rejection> {
    if !parameters.starts_with('{') {
        return Ok(Start::default());
    }
    let fields: Object<'_> = serde_json::from_str(parameters).or(Err(NotText))?;
    let text = |value: Option<&&RawValue>| {
        serde_json::from_str::<Option<String>>(value.map_or("null", |it| it.get())).or(Err(NotText))
    };
    let headers = fields.get("__ow_headers").map_or("null", |it| it.get());
    let headers: Option<Object<'_>> = serde_json::from_str(headers).or(Err(NotText))?;
    let mut chosen = headers
        .iter()
        .flatten()
        .filter(|(name, _)| name.eq_ignore_ascii_case(LABEL_HEADER));
    let (first, None) = (chosen.next(), chosen.next()) else {
        return Err(NotText);
    };
    let method = text(fields.get("__ow_method"))?;
    if method.as_deref() == Some("") {
        return Err(NotText);
    }
    Ok(Start {
        method: method.unwrap_or_default(),
        path: text(fields.get("__ow_path"))?.unwrap_or_default(),
        chosen: text(first.map(|(_, value)| value))?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_that_code_could_read_as_another_is_refused() {
        let start = start_in(r#"{"__ow_method": "get", "__ow_path": "/a"}"#).unwrap();
        assert_eq!([start.method, start.path], ["get", "/a"]);
        for parameters in [
            r#"{"__ow_method": ""}"#,
            r#"{"__ow_method": ["delete"]}"#,
            r#"{"__ow_path": ["/a"]}"#,
            r#"{"__ow_headers": {"trapeze-label": "a", "Trapeze-Label": "b"}}"#,
        ] {
            assert!(matches!(start_in(parameters), Err(NotText)), "{parameters}");
        }
    }
}
