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

/// Splits a path into its decoded segments, as a web framework would, so that another spelling of a path
/// cannot miss its route. Returns `None` for a path that frameworks read in different ways.
pub(crate) fn segments_of(path: &str) -> Option<Vec<String>> {
    let decode = |segment| {
        let text = percent_encoding::percent_decode_str(segment)
            .decode_utf8()
            .ok()?;
        (text != "." && text != "..").then(|| text.into_owned())
    };
    let is_plain = !path.contains(['\\', '?', '#']) && !path.contains(char::is_control);
    is_plain.then_some(())?;
    path.split('/')
        .filter(|it| !it.is_empty())
        .map(decode)
        .collect()
}

impl Route {
    /// Matches a request, and returns the ids in its path. A route for `GET` covers `HEAD`.
    pub fn matches(&self, method: &str, path: &[String]) -> Option<Bindings> {
        let is_method = |name: &str| method.eq_ignore_ascii_case(name);
        let fits = |own: &str| is_method(own) || own == "GET" && is_method("HEAD");
        self.method.as_deref().is_none_or(fits).then_some(())?;
        let (mut bindings, mut path) = (Bindings::new(), path.iter());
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
