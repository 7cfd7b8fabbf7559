//! Patterns over a request's method and path, such as `DELETE /orgs/{org}/*`.

use crate::Bindings;

#[derive(Debug, Clone)]
pub(crate) struct Route {
    /// The policy spells the route like this.
    pub text: String,
    /// The route is only for this method, which is in upper case.
    pub method: Option<String>,
    pub segments: Vec<Segment>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Segment {
    Literal(String),
    Parameter(String),
    /// This matches the rest of the path, even if there is none.
    Rest,
}

/// A `Reading` is a request as a web framework may understand it.
#[derive(Debug)]
pub(crate) struct Reading<'a> {
    method: &'a str,
    pub segments: Vec<String>,
}

impl<'a> Reading<'a> {
    /// Reads a request as most frameworks do, and then as some others do: they decode a path before they
    /// split it, leave out what follows a `;`, or take no method for `GET`. Returns `None` for a request
    /// that has no safe reading.
    pub fn all_of(method: &'a str, path: &str) -> Option<(Self, Vec<Self>)> {
        // URL parsers trim a path, and find a host in one that does not begin with a single slash.
        let is_blank = |it: char| it.is_whitespace() || it == '\u{feff}';
        let is_plain = (path.is_empty() || path.starts_with('/') && !path.starts_with("//"))
            && !path.ends_with(is_blank)
            && !path.contains(|it: char| it.is_control() || "\\?#".contains(it))
            && method
                .chars()
                .all(|it| it.is_ascii_alphabetic() || it == '-');
        is_plain.then_some(())?;
        let bare = Vec::from_iter(path.split('/').map(before_semicolon)).join("/");
        let split = path.replace("%2F", "/").replace("%2f", "/");
        let method_or_get = if method.is_empty() && !path.is_empty() {
            "GET"
        } else {
            method
        };
        let others = [path, &split, &bare, before_semicolon(path)];
        let others = others
            .into_iter()
            .filter(|&it| (method_or_get, it) != (method, path));
        let others = others.map(|it| Self::new(method_or_get, it));
        Some((Self::new(method, path)?, others.collect::<Option<_>>()?))
    }

    fn new(method: &'a str, path: &str) -> Option<Self> {
        let decode = |segment| {
            let text = percent_encoding::percent_decode_str(segment)
                .decode_utf8()
                .ok()?;
            (text != "." && text != "..").then(|| text.into_owned())
        };
        let segments = path.split('/').filter(|it| !it.is_empty()).map(decode);
        let segments = segments.collect::<Option<_>>()?;
        Some(Self { method, segments })
    }
}

fn before_semicolon(text: &str) -> &str {
    text.split(';').next().unwrap_or_default()
}

impl Route {
    /// Matches a request, and returns the ids in its path. A route for `GET` covers `HEAD`.
    pub fn matches(&self, request: &Reading<'_>) -> Option<Bindings> {
        let is_method = |name: &str| request.method.eq_ignore_ascii_case(name);
        let fits = |own: &str| is_method(own) || own == "GET" && is_method("HEAD");
        self.method.as_deref().is_none_or(fits).then_some(())?;
        let (mut bindings, mut path) = (Bindings::new(), request.segments.iter());
        for segment in &self.segments {
            match segment {
                Segment::Rest => return Some(bindings),
                Segment::Literal(text) => path.next()?.eq_ignore_ascii_case(text).then_some(())?,
                Segment::Parameter(name) => {
                    drop(bindings.insert(name.clone(), path.next()?.clone()))
                }
            }
        }
        path.next().is_none().then_some(bindings)
    }

    /// Ranks the route. Of two that match one request, the narrower has the higher rank.
    pub fn specificity(&self) -> (Vec<u8>, u8) {
        let rank = |segment: &Segment| match segment {
            Segment::Rest => 0,
            Segment::Parameter(_) => 1,
            Segment::Literal(_) => 2,
        };
        // The end of a route is narrower than a `*` in its place.
        let ranks = self.segments.iter().map(rank).chain([3]);
        let method = self
            .method
            .as_deref()
            .map_or(0, |it| 1 + u8::from(it != "GET"));
        (ranks.collect(), method)
    }

    /// Says whether two routes match exactly the same requests.
    pub fn is_same(&self, other: &Self) -> bool {
        let is_same = |pair: (&Segment, &Segment)| match pair {
            (Segment::Literal(one), Segment::Literal(other)) => one.eq_ignore_ascii_case(other),
            _ => true,
        };
        self.method == other.method
            && self.specificity() == other.specificity()
            && self.segments.iter().zip(&other.segments).all(is_same)
    }

    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().filter_map(|segment| match segment {
            Segment::Parameter(name) => Some(&**name),
            _ => None,
        })
    }
}
