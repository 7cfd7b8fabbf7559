//! Web actions: turns any HTTP request into an activation's parameters, as OpenWhisk does.

use std::rc::Rc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use indexmap::IndexMap;
use serde_json::Value;

use super::access::is_same;
use super::catalog::Entry;
use super::exchange::{self, Body, HttpReply, LONGEST_WAIT, MAX_PAYLOAD_BYTES, Refusal};
use super::records::{Fields, raw};
use super::web_reply::{self, EXTENSIONS, is_json, is_text};
use super::{NAMESPACE, Platform};

const METHODS: &str = "OPTIONS, GET, DELETE, POST, PUT, HEAD, PATCH";
const USUAL_HEADERS: &str =
    "Authorization, Origin, X-Requested-With, Content-Type, Accept, User-Agent";
/// A caller may not set these parameters, which are listed without their prefix `__ow_`. Any other name with
/// that prefix is allowed.
const RESERVED: [&str; 6] = ["method", "headers", "path", "user", "query", "body"];
/// A web action's path has this many parts, up to and including the action's name.
const PATH_PARTS: usize = 7;

pub(super) async fn answer(
    platform: &Rc<Platform>,
    [namespace, package, name]: [&str; 3],
    request: Request<Body>,
) -> Result<HttpReply, Refusal> {
    let split = name
        .rsplit_once('.')
        .filter(|(_, end)| EXTENSIONS.contains(end));
    let (name, extension) = split.unwrap_or((name, "http"));
    let action = platform.catalog.borrow().get(name);
    let is_here = namespace == NAMESPACE && package == "default";
    let action = action.filter(|action| is_here && action.has("web-export"));
    let action = action.ok_or_else(Refusal::absent)?;
    let (head, body) = request.into_parts();
    if action.has("web-custom-options") {
        return run(platform, action, extension, &head, body).await;
    }
    let mut reply = match head.method {
        Method::OPTIONS => HttpReply::default(),
        _ => (run(platform, action, extension, &head, body).await)
            .unwrap_or_else(Refusal::into_reply),
    };
    let asked = head
        .headers
        .get(header::ACCESS_CONTROL_REQUEST_HEADERS)
        .cloned();
    let text = HeaderValue::from_static;
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, text("*")),
        (header::ACCESS_CONTROL_ALLOW_METHODS, text(METHODS)),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            asked.unwrap_or(text(USUAL_HEADERS)),
        ),
    ] {
        reply.headers_mut().entry(name).or_insert(value);
    }
    Ok(reply)
}

async fn run(
    platform: &Rc<Platform>,
    action: Rc<Entry>,
    extension: &str,
    head: &Parts,
    mut body: Body,
) -> Result<HttpReply, Refusal> {
    let bytes = body.read(MAX_PAYLOAD_BYTES).await?;
    if !is_admitted(platform, &action, head) {
        return Err(Refusal::unauthenticated());
    }
    let mut fields = match action.has("raw-http") {
        true => unparsed(head, &bytes),
        false => parsed(&action, head, &bytes)?,
    };
    drop(bytes);
    // Of a repeated header, the last is kept.
    let headers: IndexMap<_, _> = (head.headers.iter())
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
        .collect();
    let path = head.uri.path().splitn(PATH_PARTS + 1, '/').nth(PATH_PARTS);
    fields.extend([
        (
            "__ow_method".into(),
            raw(&head.method.as_str().to_ascii_lowercase()),
        ),
        ("__ow_headers".into(), raw(&headers)),
        (
            "__ow_path".into(),
            raw(&path.map(|rest| format!("/{rest}")).unwrap_or_default()),
        ),
    ]);
    let started = exchange::start(platform, action, fields, &body.1, None).await;
    let mut started = started.map_err(|refusal| match refusal {
        // OpenWhisk's web route does not know that error of Kafka's.
        Refusal(StatusCode::PAYLOAD_TOO_LARGE, text) => {
            Refusal(StatusCode::INTERNAL_SERVER_ERROR, text)
        }
        other => other,
    })?;
    let mut reply = match started.wait(LONGEST_WAIT).await {
        Some(record) => {
            web_reply::of(&record.response, extension).unwrap_or_else(Refusal::into_reply)
        }
        None => Refusal(StatusCode::ACCEPTED, "Response not yet ready.".into()).into_reply(),
    };
    if let Ok(id) = HeaderValue::try_from(started.id) {
        reply.headers_mut().insert("x-openwhisk-activation-id", id);
    }
    Ok(reply)
}

fn is_admitted(platform: &Platform, action: &Entry, head: &Parts) -> bool {
    let secret = match action.annotation("require-whisk-auth") {
        Value::Null | Value::Bool(false) => return true,
        Value::Bool(true) => return platform.keys.holder(&head.headers).is_some(),
        Value::String(secret) => secret.clone(),
        other => other.to_string(),
    };
    let given = head.headers.get("x-require-whisk-auth");
    given.is_some_and(|given| is_same(secret.as_bytes(), given.as_bytes()))
}

fn media_type(head: &Parts) -> String {
    let given = head.headers.get(header::CONTENT_TYPE);
    web_reply::media_type(
        given
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default(),
    )
}

fn body_field(media_type: &str, body: &[u8]) -> (String, Box<serde_json::value::RawValue>) {
    let text = match is_text(media_type) {
        true => String::from_utf8_lossy(body).into(),
        false => BASE64_STANDARD.encode(body),
    };
    ("__ow_body".into(), raw(&text))
}

fn unparsed(head: &Parts, body: &[u8]) -> Fields {
    let query = (
        "__ow_query".into(),
        raw(head.uri.query().unwrap_or_default()),
    );
    Fields::from([query, body_field(&media_type(head), body)])
}

fn parsed(action: &Entry, head: &Parts, body: &[u8]) -> Result<Fields, Refusal> {
    let form =
        |bytes| url::form_urlencoded::parse(bytes).map(|(key, text)| (key.into(), raw(&text)));
    let mut fields: Fields = form(head.uri.query().unwrap_or_default().as_bytes()).collect();
    let mut other = None;
    match &*media_type(head) {
        _ if body.is_empty() => {}
        "application/x-www-form-urlencoded" => fields.extend(form(body)),
        json if is_json(json) => {
            let malformed = |why| Refusal::invalid(format_args!("The body is not JSON: {why}"));
            match serde_json::from_slice::<Fields>(body) {
                Ok(object) => fields.extend(object),
                Err(_) => {
                    other = Some((
                        "__ow_body".into(),
                        serde_json::from_slice(body).map_err(malformed)?,
                    ));
                }
            }
        }
        media_type => other = Some(body_field(media_type, body)),
    }
    let is_reserved = |key: &str| {
        key.strip_prefix("__ow_")
            .is_some_and(|it| RESERVED.contains(&it))
    };
    if (fields.keys()).any(|key| is_reserved(key) || action.is_final(key)) {
        return Err(Refusal::reserved_parameter());
    }
    fields.extend(other);
    Ok(fields)
}
