//! The heads of messages: where a request is going, and what of each head is passed on.

use std::net::SocketAddr;

use hyper::body::{Body, Incoming};
use hyper::header::{
    ALT_SVC, CONNECTION, CONTENT_LENGTH, EXPECT, HOST, HeaderMap, HeaderName, HeaderValue,
    TRANSFER_ENCODING, UPGRADE,
};
use hyper::{Method, Request, Response, StatusCode, Version};
use trapeze_policy::{Host, Origin, Scheme};

use super::answer::Failure;

/// Marks the shim's own answers, and is removed from a server's.
pub(super) const OWN_ANSWER: HeaderName = HeaderName::from_static("x-trapeze");

/// These are about one connection, and the shim has two.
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

/// What the client has connected to, as it sees it.
pub(super) struct Dialled {
    pub scheme: Scheme,
    pub peer: SocketAddr,
    /// From the TLS handshake.
    pub name: Option<Host>,
}

/// The one origin that the policy is asked about, and that the shim then contacts.
pub(super) fn origin(dialled: &Dialled, request: &Request<Incoming>) -> Result<Origin, Failure> {
    if let Some(what) = unsupported(request) {
        return Err(Failure::Unsupported(what));
    }
    let mut hosts = request.headers().get_all(HOST).iter();
    let (Some(Ok(authority)), None) = (hosts.next().map(HeaderValue::to_str), hosts.next()) else {
        return Err(Failure::Invalid(
            "a request needs one Host header, in ASCII".into(),
        ));
    };
    let origin = Origin::new(dialled.scheme, authority)
        .map_err(|error| Failure::Invalid(format!("in the Host header, {error}")))?;
    // Going by the header alone would be safe, but would reach a server that the client did not mean.
    let is_as_dialled = match (&origin.host, &dialled.name) {
        (Host::Address(address), _) => *address == dialled.peer.ip(),
        (name, Some(dialled)) => name == dialled,
        (_, None) => true,
    };
    if is_as_dialled && origin.port == dialled.peer.port() {
        return Ok(origin);
    }
    let place = match &dialled.name {
        Some(name) => format!("{}:{}", name.bare(), dialled.peer.port()),
        None => dialled.peer.to_string(),
    };
    Err(Failure::Misdirected(origin, place))
}

fn unsupported(request: &Request<Incoming>) -> Option<&'static str> {
    let (uri, headers) = (request.uri(), request.headers());
    if request.method() == Method::CONNECT {
        Some("CONNECT")
    } else if headers.contains_key(UPGRADE) {
        Some("an upgrade, as to WebSocket or HTTP/2,")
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

/// Whether the header is absent, or there once with this value.
fn is_only(headers: &HeaderMap, name: HeaderName, value: &str) -> bool {
    let mut found = headers.get_all(name).iter();
    let is_it = |found: &HeaderValue| found.as_bytes().eq_ignore_ascii_case(value.as_bytes());
    found.next().is_none_or(is_it) && found.next().is_none()
}

/// The shim frames the body itself, so the server cannot find a second request in it.
pub(super) fn prepare_request(
    request: &mut Request<impl Body>,
    origin: &Origin,
) -> Result<(), Failure> {
    let host = HeaderValue::try_from(origin.authority());
    let host = host.map_err(|error| Failure::Invalid(error.to_string()))?;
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
    headers.remove(OWN_ANSWER);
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
