//! Writes each action's `warmup.json` from the requests that a developer makes.
//!
//! The file is deployed with the code, so whatever looks like a login is taken out first.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Map, Value};
use trapeze_common::json::{self, Limits};
use trapeze_proxy::{Code, NOTE_PREFIX, SAMPLE_NOTE, read_samples, samples_file};
use url::form_urlencoded;

use super::records::Record;
use super::report;
use crate::{Action, App};

const MAX_SAMPLES: usize = 8;
const MAX_SAMPLE_BYTES: usize = 256 * 1024;
/// The count of values has no limit here, as a sample's size is checked once it has been blanked.
const LIMITS: Limits = Limits {
    values: usize::MAX,
    depth: 100,
};
/// Only these headers are kept, as any other may carry a login.
const KEPT_HEADERS: [&str; 3] = ["accept", "accept-encoding", "content-type"];
/// A value is blanked if its name holds one of these, in any case and with any `_` or `-`.
const PRIVATE_NAMES: [&str; 13] = [
    "accesskey",
    "apikey",
    "authorization",
    "cookie",
    "credential",
    "jwt",
    "passphrase",
    "passwd",
    "password",
    "privatekey",
    "secret",
    "session",
    "token",
];
const BLANK: &str = "redacted";

/// `Samples` knows the application's actions, by the names under which they are installed.
#[derive(Default)]
pub(super) struct Samples(RefCell<HashMap<String, Action>>);

impl Samples {
    pub fn follow(&self, app: &App) {
        let mut actions = HashMap::from_iter(app.actions.clone());
        for (name, sequence) in &app.sequences {
            let first = sequence.steps.first().and_then(|it| app.actions.get(it));
            let installed_as = trapeze_monitor::application::first_step_name(name);
            actions.extend(first.map(|action| (installed_as, action.clone())));
        }
        self.0.replace(actions);
    }

    /// Takes the proxy's note of the parameters out of an activation's log. If the activation has succeeded,
    /// they become a sample, unless the action has one of that shape.
    pub fn take_from(&self, record: &mut Record) {
        let prefix = format!("{NOTE_PREFIX}{SAMPLE_NOTE}");
        let Some(at) = record.logs.iter().position(|it| it.starts_with(&prefix)) else {
            return;
        };
        let (parameters, name) = (record.logs.remove(at), &record.summary.name);
        let actions = self.0.borrow();
        let (Some(action), true) = (actions.get(name), record.response.success) else {
            return;
        };
        match add(action, &parameters[prefix.len()..]) {
            Ok(None) => {}
            Ok(Some(file)) => {
                report::line(format_args!("a sample for {name} is added to {file:?}"))
            }
            Err(error) => report::line(format_args!("no sample for {name} is kept: {error:#}")),
        }
    }
}

/// Adds a sample to the action's file, and returns that file if it has changed.
pub(super) fn add(action: &Action, parameters: &str) -> Result<Option<PathBuf>> {
    let parameters = json::parse(parameters, LIMITS).context("its parameters cannot be read")?;
    let Value::Object(mut sample) = parameters else {
        bail!("its parameters are not an object");
    };
    // The proxy adds these again.
    sample.retain(|name, _| !action.parameters.contains_key(name));
    remove_logins(&mut sample);
    let (sample, code) = (Value::Object(sample), &action.code);
    let mut all = read_samples(code)?;
    let is_alike = |known: &String| {
        serde_json::from_str(known).is_ok_and(|known| shape(&known) == shape(&sample))
    };
    if all.len() >= MAX_SAMPLES || all.iter().any(is_alike) {
        return Ok(None);
    }
    ensure!(
        code.is_dir() || !Code::is_archive(code)?,
        "its code is an archive; record with the folder that it is made from"
    );
    let line = sample.to_string();
    ensure!(line.len() <= MAX_SAMPLE_BYTES, "it is larger than 256 kB");
    all.push(line);
    let file = samples_file(code);
    replace(&file, &format!("[\n  {}\n]\n", all.join(",\n  ")))
        .with_context(|| format!("cannot write {file:?}"))?;
    Ok(Some(file))
}

fn replace(file: &Path, text: &str) -> Result<()> {
    let usual = std::os::unix::fs::PermissionsExt::from_mode(0o666);
    let mut new = tempfile::Builder::new()
        .permissions(usual)
        .tempfile_in(file.parent().unwrap_or(file))?;
    new.write_all(text.as_bytes())?;
    Ok(new.persist(file).map(drop)?)
}

/// Describes what is likely to choose the code's path: the method, the route without its ids, and the names
/// of the parameters.
fn shape(sample: &Value) -> (Option<&str>, Vec<&str>, Vec<&String>) {
    let path = sample["__ow_path"].as_str().unwrap_or_default();
    let is_id = |part: &str| part.contains(|it: char| it.is_ascii_digit());
    let route = path.split('/').map(|it| if is_id(it) { "*" } else { it });
    let mut names = Vec::from_iter(sample.as_object().into_iter().flat_map(Map::keys));
    names.sort();
    (sample["__ow_method"].as_str(), route.collect(), names)
}

fn remove_logins(sample: &mut Map<String, Value>) {
    sample.shift_remove("__ow_user");
    sample.retain(|name, _| !is_a_login(name));
    let mut is_form = false;
    if let Some(Value::Object(headers)) = sample.get_mut("__ow_headers") {
        headers.retain(|name, _| KEPT_HEADERS.contains(&&*name.to_ascii_lowercase()));
        let names_a_form = |it: &Value| it.as_str().is_some_and(|it| it.contains("urlencoded"));
        is_form = headers.values().any(names_a_form);
    }
    for (name, value) in sample {
        match (name.as_str(), &mut *value) {
            ("__ow_query", Value::String(query)) => *query = blank_form(query),
            ("__ow_body", Value::String(body)) => *body = blank_body(body, is_form),
            _ => blank(value, is_private(name)),
        }
    }
}

/// Blanks a raw body. One whose fields cannot be told apart, such as an upload, is left out.
fn blank_body(body: &str, is_form: bool) -> String {
    let decoded = BASE64_STANDARD.decode(body).unwrap_or_default();
    let blanked = |bytes: &[u8]| {
        let mut value = json::parse(str::from_utf8(bytes).ok()?, LIMITS).ok()?;
        blank(&mut value, false);
        Some(value.to_string())
    };
    match blanked(&decoded) {
        Some(json) => BASE64_STANDARD.encode(json),
        None if is_form => blank_form(body),
        None => blanked(body.as_bytes()).unwrap_or_default(),
    }
}

fn blank_form(form: &str) -> String {
    let pairs = form_urlencoded::parse(form.as_bytes()).filter(|(name, _)| !is_a_login(name));
    let pairs = pairs.map(|(name, text)| {
        let is_blanked = is_private(&name) || is_a_login(&text);
        (name, if is_blanked { BLANK.into() } else { text })
    });
    let mut blanked = form_urlencoded::Serializer::new(String::new());
    blanked.extend_pairs(pairs).finish()
}

fn blank(value: &mut Value, all: bool) {
    match value {
        Value::String(text) if all || is_a_login(text) => *text = BLANK.into(),
        Value::Number(number) if all => *number = 0.into(),
        Value::Array(items) => items.iter_mut().for_each(|item| blank(item, all)),
        Value::Object(fields) => {
            fields.retain(|name, _| !is_a_login(name));
            (fields.iter_mut()).for_each(|(name, field)| blank(field, all || is_private(name)))
        }
        _ => {}
    }
}

fn is_private(name: &str) -> bool {
    let name = name.to_ascii_lowercase().replace(['_', '-'], "");
    matches!(&*name, "auth" | "pass" | "pin" | "pwd")
        || PRIVATE_NAMES.iter().any(|part| name.contains(part))
}

/// Says whether a text holds a JSON Web Token or an `Authorization` header's value, under whatever name.
fn is_a_login(text: &str) -> bool {
    let is_header = |scheme| {
        text.strip_prefix(scheme)
            .is_some_and(|it| !it.contains(' '))
    };
    text.contains(".eyJ") || is_header("Bearer ") || is_header("Basic ") && text.ends_with('=')
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn no_login_survives_wherever_it_is() {
        let body = BASE64_STANDARD.encode(r#"{"user":"a","Password":"hunter2"}"#);
        let mut sample = json!({
            "__ow_user": "hunter2",
            "__ow_headers": { "Cookie": "hunter2", "x-custom": "hunter2", "content-type": "application/json" },
            "__ow_query": "page=2&api_key=hunter2",
            "__ow_body": body,
            "account": { "new-password": "hunter2", "tokens": ["hunter2"], "PIN": 2, "name": "Basic plan" },
            "link": "https://a.test/?t=eyJh.eyJhunter2.x",
        });
        remove_logins(sample.as_object_mut().unwrap());
        let expected = json!({
            "__ow_headers": { "content-type": "application/json" },
            "__ow_query": "page=2&api_key=redacted",
            "__ow_body": BASE64_STANDARD.encode(r#"{"user":"a","Password":"redacted"}"#),
            "account": { "new-password": BLANK, "tokens": [BLANK], "PIN": 0, "name": "Basic plan" },
            "link": BLANK,
        });
        assert_eq!(sample, expected);
        assert_eq!(blank_body("a=1&password=b", true), "a=1&password=redacted");
        assert_eq!(blank_body("--x\r\npassword\r\n\r\nhunter2", false), "");
    }
}
