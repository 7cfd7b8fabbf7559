//! The fuzz targets of what `trapeze dev` makes of a result and of a call's parameters, which `fuzz/` runs.
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

use std::fs;
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::StatusCode;
use hyper::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use serde_json::{Map, Value};
use trapeze_proxy::{read_samples, samples_file};
use url::form_urlencoded;

use super::records::Response;
use super::samples;
use super::web_reply::{self, EXTENSIONS};
use crate::{Action, Web};

/// Makes a web action's result into each kind of reply, and says whether it is a valid `.http` one. No result
/// chooses how its reply is framed, or gives a status that is not a final one.
pub fn web_result(input: &[u8]) -> bool {
    let response = Response::of(StatusCode::OK, input);
    let replies = EXTENSIONS.map(|extension| web_reply::of(&response, extension).ok());
    for reply in replies.iter().flatten() {
        assert!((200..600).contains(&reply.status().as_u16()));
        let framing = [CONTENT_LENGTH, TRANSFER_ENCODING];
        assert!(!framing.iter().any(|it| reply.headers().contains_key(it)));
    }
    replies[0].is_some()
}

/// Records these parameters for an action whose code is in `folder`, and says whether they became a sample. The proxy
/// can read that, it is recorded only once, and it holds no login and no bound parameter.
pub fn sample(parameters: &str, folder: &Path) -> bool {
    let action = Action {
        code: folder.into(),
        main: "main".into(),
        web: Web::Raw,
        timeout: Default::default(),
        memory: trapeze_proxy::Size::megabytes(128),
        parameters: Map::from_iter([("bound".into(), Value::Null)]),
        env: Default::default(),
    };
    let Ok(file) = samples::add(&action, parameters) else {
        assert!(!samples_file(folder).exists());
        return false;
    };
    assert_eq!(samples::add(&action, parameters).unwrap(), None);
    let [line] = <[String; 1]>::try_from(read_samples(folder).unwrap()).unwrap();
    fs::remove_file(file.unwrap()).unwrap();

    let sample: Map<String, Value> = serde_json::from_str(&line).unwrap();
    assert!(!sample.contains_key("bound") && !sample.contains_key("__ow_user"));
    for (name, value) in &sample {
        assert_has_no_login(name, value);
        match (name.as_str(), value) {
            ("__ow_headers", Value::Object(headers)) => {
                let mut names = headers.keys().map(|it| it.to_ascii_lowercase());
                assert!(names.all(|it| it.starts_with("accept") || it == "content-type"));
            }
            ("__ow_query" | "__ow_body", Value::String(text)) => assert_hides_no_login(text),
            _ => {}
        }
    }
    true
}

/// Looks inside a query or a body, which is a form or JSON, and perhaps in base64.
fn assert_hides_no_login(text: &str) {
    let bytes = BASE64_STANDARD.decode(text).unwrap_or(text.into());
    match serde_json::from_slice(&bytes) {
        Ok(value) => assert_has_no_login("", &value),
        Err(_) => form_urlencoded::parse(text.as_bytes())
            .filter(|(_, text)| !text.is_empty())
            .for_each(|(name, text)| assert_has_no_login(&name, &text.into())),
    }
}

/// Asserts that no name or text holds a JSON Web Token, and that nothing is left of a password.
fn assert_has_no_login(name: &str, value: &Value) {
    let is_password = name.to_ascii_lowercase().contains("password");
    assert!(!name.contains(".eyJ"));
    match value {
        Value::String(text) => {
            assert!(!text.contains(".eyJ") && (!is_password || text == "redacted"))
        }
        Value::Number(number) => assert!(!is_password || *number == 0.into()),
        Value::Array(items) => items.iter().for_each(|it| assert_has_no_login(name, it)),
        Value::Object(fields) => {
            for (inner, field) in fields {
                let outer = if is_password { "password " } else { "" };
                assert_has_no_login(&format!("{outer}{inner}"), field);
            }
        }
        Value::Null | Value::Bool(_) => {}
    }
}
