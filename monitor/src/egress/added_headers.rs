//! Puts the policy's headers on a request, at the last moment before it is sent (G15).

use hyper::header::{ACCEPT_ENCODING, HeaderMap, HeaderName, HeaderValue};
use trapeze_policy::{RequestPermit, is_same_header};

use super::http_error::HttpError;
use crate::context::Context;
use crate::secrets::{SecretFailure, SecretValue};

/// With these headers, the code could have a secret sent back in parts, or in a form that is not masked.
const RESHAPING: [&str; 5] = [
    "accept-encoding",
    "accept-charset",
    "range",
    "if-range",
    "request-range",
];

/// Replaces the code's headers with the policy's, and returns the secrets in them. The hop-by-hop headers
/// must be gone already, or `Connection` could name one of these.
pub(super) async fn add(
    cx: &Context,
    permit: &RequestPermit,
    headers: &mut HeaderMap,
) -> Result<Vec<SecretValue>, HttpError> {
    let (permits, mut secrets) = (permit.secrets(), Vec::new());
    for secret in &permits {
        let value = cx.open_secret(secret).await?;
        if !value.fits_a_header() {
            return Err(SecretFailure::NoHeader(secret.name().into()).into());
        }
        secrets.push(value);
    }
    if !secrets.is_empty() {
        RESHAPING.iter().for_each(|name| remove(headers, name));
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    }
    let find = |name: &str| {
        let mut both = permits.iter().zip(&secrets);
        both.find(|(it, _)| it.name() == name)
            .map(|(_, value)| &*value.0)
    };
    let unfit =
        || HttpError::Invalid("the policy's headers cannot be added to this request".into());
    for (name, value) in permit.headers(find).ok_or_else(unfit)? {
        remove(headers, name);
        let mut value = HeaderValue::try_from(value).map_err(|_| unfit())?;
        value.set_sensitive(true);
        headers.insert(HeaderName::try_from(name).map_err(|_| unfit())?, value);
    }
    Ok(secrets)
}

fn remove(headers: &mut HeaderMap, name: &str) {
    let alike = headers
        .keys()
        .filter(|it| is_same_header(it.as_str(), name));
    for name in Vec::from_iter(alike.cloned()) {
        headers.remove(name);
    }
}
