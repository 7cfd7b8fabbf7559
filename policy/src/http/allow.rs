//! Matches a request against an origin's `allow`. An action's routes are lenient, so that no spelling misses
//! its rule. These are strict, so that no spelling reaches a path that is not listed.

use super::headers::is_unreserved;
use crate::Bindings;
use crate::route::{Route, Segment};

/// A route without a method allows these. `TRACE` would send the shim's headers back.
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// A `PlainPath` holds the decoded segments of a path that servers read in only one way.
pub(crate) struct PlainPath {
    segments: Vec<String>,
    has_final_slash: bool,
}

impl PlainPath {
    pub fn parse(path: &str) -> Option<Self> {
        let mut pieces = Vec::from_iter(path.strip_prefix('/')?.split('/'));
        let has_final_slash = pieces.pop_if(|last| last.is_empty()).is_some();
        let segments = pieces.into_iter().map(decoded).collect::<Option<_>>()?;
        Some(Self {
            segments,
            has_final_slash,
        })
    }

    /// Says whether the route allows this path. A parameter that `ids` has matches only its id.
    pub(super) fn matches(&self, route: &Route, method: &str, ids: &Bindings) -> bool {
        let is_method = match route.method.as_deref() {
            Some(own) => own == method || (own, method) == ("GET", "HEAD"),
            None => METHODS.contains(&method),
        };
        let mut segments = self.segments.iter();
        for segment in &route.segments {
            let wanted = match segment {
                Segment::Rest => return is_method,
                Segment::Literal(text) => Some(text),
                Segment::Parameter(name) => ids.get(name),
            };
            let fits = |found| wanted.is_none_or(|wanted| wanted == found);
            if !segments.next().is_some_and(fits) {
                return false;
            }
        }
        let wants_final_slash = route.text.trim_end().ends_with('/');
        is_method && segments.next().is_none() && self.has_final_slash == wants_final_slash
    }
}

fn decoded(segment: &str) -> Option<String> {
    let is_needed = |escape: &str| {
        let digits = escape.get(..2).filter(|it| !it.starts_with('+'));
        let byte = digits.and_then(|it| u8::from_str_radix(it, 16).ok());
        byte.is_some_and(|byte| !is_unreserved(byte.into()))
    };
    segment.split('%').skip(1).all(is_needed).then_some(())?;
    let text = percent_encoding::percent_decode_str(segment)
        .decode_utf8()
        .ok()?;
    // Unicode normalisation turns the last of these into dots and separators.
    let is_special = |c: char| c.is_control() || "/\\%;?#․‥﹒．／＼﹨％；".contains(c);
    // Some servers trim a segment before they look for dots.
    let is_dots = text.chars().all(|c| c == '.' || c.is_whitespace());
    (!is_dots && !text.contains(is_special)).then(|| text.into())
}
