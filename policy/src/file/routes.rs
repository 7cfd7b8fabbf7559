//! Routes, as a policy spells them: `METHOD /path/{parameter}/*`.

use super::references::{parameter_name, repeated};
use super::{Parsed, PolicyError};
use crate::route::{Reading, Route, Segment};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const FORM: &str = "write a route such as \"/orgs/{org}/*\" or \"DELETE /orgs/{org}\"";

/// Reads a route. `error` makes an error that points at it.
pub(super) fn read_route(text: &str, error: impl Fn(String) -> PolicyError) -> Parsed<Route> {
    let fault = |message: &str| error(message.into()).help(FORM);
    let (method, path) = match text
        .trim()
        .split_once(' ')
        .filter(|_| !text.trim().starts_with('/'))
    {
        Some((method, path)) => (Some(method.to_ascii_uppercase()), path.trim_start()),
        None => (None, text.trim()),
    };
    if let Some(method) = method.as_deref().filter(|it| !METHODS.contains(it)) {
        return Err(error(format!("{method:?} is not a method"))
            .help(format!("use one of {}", METHODS.join(", "))));
    }
    let pieces = Reading::all_of("", path)
        .filter(|_| !path.is_empty())
        .map(|it| it.0.segments);
    let pieces = pieces.ok_or_else(|| {
        fault("a route's path begins with /, and has no query, and no . or .. segment")
    })?;
    let segment = |(at, piece): (usize, &String)| match parameter_name(piece) {
        Some(name) => Ok(Segment::Parameter(name.into())),
        None if piece == "*" && at + 1 == pieces.len() => Ok(Segment::Rest),
        None if piece.contains(['{', '}', '*']) || piece.starts_with(':') => Err(fault(
            "a parameter is a whole segment in braces, and * comes only last",
        )),
        None => Ok(Segment::Literal(piece.clone())),
    };
    let route = Route {
        text: text.into(),
        method,
        segments: pieces
            .iter()
            .enumerate()
            .map(segment)
            .collect::<Parsed<_>>()?,
    };
    match repeated(route.parameters()) {
        Some(name) => Err(error(format!(
            "this route has the parameter {{{name}}} twice"
        ))),
        None => Ok(route),
    }
}
