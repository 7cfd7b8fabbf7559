//! Where a request is going.

use std::net::SocketAddr;

use hyper::header::{HOST, HeaderMap, HeaderValue};
use trapeze_monitor_api::http::{Host, Origin, Scheme};

#[derive(Debug, thiserror::Error)]
pub(super) enum BadHost {
    #[error("{0}")]
    Invalid(String),
    #[error("the Host header names {0}, but the connection was made to {1}")]
    Misdirected(Origin, String),
}

/// A `Dialled` says what the client has connected to, as the client sees it.
pub(super) struct Dialled {
    pub scheme: Scheme,
    pub peer: SocketAddr,
    /// This holds the server name from the TLS handshake, if the client gave one.
    pub name: Option<Host>,
}

/// Returns the one origin that the policy is asked about, and that the monitor then contacts.
pub(super) fn origin(dialled: &Dialled, headers: &HeaderMap) -> Result<Origin, BadHost> {
    let mut hosts = headers.get_all(HOST).iter();
    let (Some(Ok(authority)), None) = (hosts.next().map(HeaderValue::to_str), hosts.next()) else {
        return Err(BadHost::Invalid(
            "a request needs one Host header, in ASCII".into(),
        ));
    };
    let origin = Origin::new(dialled.scheme, authority)
        .map_err(|error| BadHost::Invalid(format!("in the Host header, {error}")))?;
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
    Err(BadHost::Misdirected(origin, place))
}
