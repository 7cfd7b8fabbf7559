//! What of a request's or a response's head is passed on.

use hyper::body::{Body, Incoming};
use hyper::header::{
    ALT_SVC, CONNECTION, CONTENT_LENGTH, EXPECT, HOST, HeaderMap, HeaderName, HeaderValue,
    TRANSFER_ENCODING, UPGRADE,
};
use hyper::{Method, Request, Response, StatusCode, Version};
use trapeze_policy::Origin;

use crate::egress::http_error::HttpError;

/// These headers are about one connection. They are not passed on, as the shim has two.
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// Names what a request asks for that could take it past the policy, if anything.
pub(super) fn unsupported(request: &Request<Incoming>) -> Option<&'static str> {
    let (uri, headers) = (request.uri(), request.headers());
    if request.method() == Method::CONNECT {
        Some("CONNECT")
    } else if is_for_a_web_socket(headers) {
        Some("an upgrade to WebSocket")
    } else if uri.authority().is_some() || !uri.path().starts_with('/') {
        Some("a request target that is not a path")
    } else if !is_only(headers, TRANSFER_ENCODING, "chunked") {
        Some("a transfer coding other than chunked")
    } else if !is_only(headers, EXPECT, "100-continue") {
        Some("an expectation other than 100-continue")
    } else {
        None
    }
}

/// Says whether a request is of no use without its upgrade. Any other is only an offer, which is declined by
/// dropping the header.
fn is_for_a_web_socket(headers: &HeaderMap) -> bool {
    let mut offers = headers.get_all(UPGRADE).iter();
    offers.any(|offer| offer.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// Says whether the header is absent, or there once with this value.
fn is_only(headers: &HeaderMap, name: HeaderName, value: &str) -> bool {
    let mut found = headers.get_all(name).iter();
    let is_it = |found: &HeaderValue| found.as_bytes().eq_ignore_ascii_case(value.as_bytes());
    found.next().is_none_or(is_it) && found.next().is_none()
}

/// Rewrites a request's head for the server. The shim frames the body itself, so the server cannot find a
/// second request in it.
pub(super) fn prepare_request(
    request: &mut Request<impl Body>,
    origin: &Origin,
) -> Result<(), HttpError> {
    let host = HeaderValue::try_from(origin.authority());
    let host = host.map_err(|error| HttpError::Invalid(error.to_string()))?;
    let length = request.body().size_hint().exact();
    *request.version_mut() = Version::HTTP_11;
    let headers = request.headers_mut();
    remove_hop_by_hop(headers);
    headers.remove(EXPECT);
    headers.insert(HOST, host);
    let had_length = headers.remove(CONTENT_LENGTH).is_some();
    match length {
        Some(0) if !had_length => None,
        Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
        None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    Ok(())
}

pub(super) fn prepare_response(response: &mut Response<Incoming>) -> Result<(), &'static str> {
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        return Err("it switched protocols");
    }
    *response.version_mut() = Version::HTTP_11;
    let headers = response.headers_mut();
    if !is_only(headers, TRANSFER_ENCODING, "chunked") {
        return Err("it used a transfer coding other than chunked");
    }
    remove_hop_by_hop(headers);
    // It would send clients to protocols and ports that they cannot reach.
    headers.remove(ALT_SVC);
    Ok(())
}

fn remove_hop_by_hop(headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let lists = headers
        .get_all(CONNECTION)
        .iter()
        .flat_map(HeaderValue::to_str);
    let named = lists.flat_map(|list| list.split(','));
    let named: Vec<String> = named.map(|name| name.trim().into()).collect();
    for name in named.iter().map(String::as_str).chain(HOP_BY_HOP) {
        headers.remove(name);
    }
}
