//! Finds the headers and fields with which web frameworks let a request claim another method or path. They
//! would take it past an origin's `allow`.

use hyper::header::CONTENT_TYPE;
use hyper::{Method, Request};
use memchr::memmem;
use trapeze_policy::{Forbidden, HttpRefusal, RequestPermit, is_same_header};

const HEADERS: [&str; 6] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-method",
    "x-original-url",
    "x-rewrite-url",
];
/// This is how the field looks in a query or a form, once that is [`folded`]. PHP reads `.` as `_`.
const IN_A_FORM: &[&str] = &["&_method=", "&_method[", "&.method=", "&.method["];
const IN_PARTS: &[&str] = &["name=_method", "name=\"_method\"", "name='_method'"];
const IN_JSON: &[&str] = &["\"_method\""];
/// No spelling of the field is longer than this.
const OVERLAP: usize = 128;

/// A `FieldScan` looks for the field `_method` in a body, a part at a time.
#[derive(Debug)]
pub(super) struct FieldScan {
    spellings: Vec<&'static str>,
    tail: Vec<u8>,
}

pub(super) fn refusal() -> HttpRefusal {
    HttpRefusal::Forbidden(Forbidden {
        rule: "this origin has \"allow\", so a request may not name another method or path".into(),
        fix: "send it without _method, and without headers such as X-HTTP-Method-Override".into(),
    })
}

/// Checks a request's head. Returns the scan that its body must pass, if there is one.
pub(super) fn check_head<B>(
    permit: &RequestPermit,
    request: &Request<B>,
) -> Result<Option<FieldScan>, HttpRefusal> {
    if !permit.has_routes() {
        return Ok(None);
    }
    let (headers, query) = (request.headers(), request.uri().query().unwrap_or_default());
    let has = |name: &&str| headers.keys().any(|it| is_same_header(it.as_str(), name));
    if HEADERS.iter().any(has) || FieldScan::new(IN_A_FORM.into()).finds(query.as_bytes()) {
        return Err(refusal());
    }
    let types = headers
        .iter()
        .filter(|it| is_same_header(it.0.as_str(), CONTENT_TYPE.as_str()));
    let types = String::from_iter(types.map(|it| String::from_utf8_lossy(it.1.as_bytes())));
    let types = types.to_ascii_lowercase();
    // Some servers read a body as a form if it has no type, or is multipart and has no boundary.
    let is_untyped = headers.get(CONTENT_TYPE).is_none_or(|it| it.is_empty());
    let is_multipart = types.contains("multipart");
    let is_form = types.contains("urlencoded") || is_multipart && !types.contains("boundary=");
    let kinds = [
        (is_untyped || is_form, IN_A_FORM),
        (is_multipart, IN_PARTS),
        (types.contains("json"), IN_JSON),
    ];
    let spellings = Vec::from_iter(kinds.iter().filter(|it| it.0).flat_map(|it| it.1).copied());
    let is_scanned = request.method() == Method::POST && !spellings.is_empty();
    Ok(is_scanned.then(|| FieldScan::new(spellings)))
}

/// Checks a request whose body is all here.
pub(super) fn check_whole(
    permit: &RequestPermit,
    request: &Request<impl AsRef<[u8]>>,
) -> Result<(), HttpRefusal> {
    let scan = check_head(permit, request)?;
    match scan.is_some_and(|mut scan| scan.finds(request.body().as_ref())) {
        true => Err(refusal()),
        false => Ok(()),
    }
}

impl FieldScan {
    fn new(spellings: Vec<&'static str>) -> Self {
        let tail = b"&".into();
        Self { spellings, tail }
    }

    pub fn finds(&mut self, next: &[u8]) -> bool {
        self.tail.extend_from_slice(next);
        let text = folded(&self.tail);
        self.tail.drain(..self.tail.len().saturating_sub(OVERLAP));
        (self.spellings.iter()).any(|it| memmem::find(&text, it.as_bytes()).is_some())
    }
}

/// Gives a field's name one spelling: in lower case, without URL or JSON escapes, and after an `&`.
fn folded(mut rest: &[u8]) -> Vec<u8> {
    let unescape = |digits: [u8; 2]| {
        let byte = u8::from_str_radix(str::from_utf8(&digits).ok()?, 16).ok()?;
        (byte.is_ascii_alphabetic() || b"_.[ ".contains(&byte)).then_some(byte)
    };
    let mut text = Vec::with_capacity(rest.len());
    while let [first, after @ ..] = rest {
        let escaped = match rest {
            [b'%', high, low, after @ ..] | [b'\\', b'u', b'0', b'0', high, low, after @ ..] => {
                unescape([*high, *low]).map(|byte| (byte, after))
            }
            _ => None,
        };
        let (byte, after) = escaped.unwrap_or((*first, after));
        text.push(match byte {
            b';' | b' ' | b'+' => b'&',
            _ => byte.to_ascii_lowercase(),
        });
        rest = after;
    }
    text
}
