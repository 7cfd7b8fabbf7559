//! The OpenID Connect issuers that a policy trusts, and the labels that their users get.

use std::collections::HashMap;
use std::net::IpAddr;

use url::Url;

use crate::{Label, LabelError, Logins};

/// An `Issuer` describes a trusted OpenID Connect issuer, and says how one claim of its tokens becomes a label.
#[derive(Debug)]
pub struct Issuer {
    pub url: String,
    pub audience: String,
    /// The issuer's keys are fetched from this URL. Without it, the discovery document says where they are.
    pub jwks_url: Option<String>,
    pub claim: String,
    /// This maps particular values of the claim to labels of their own.
    pub(crate) listed: HashMap<String, Label>,
    pub(crate) otherwise: Option<Assignment>,
}

#[derive(Debug)]
pub(crate) enum Assignment {
    Fixed(Label),
    /// The user gets a member of the family with this stem, and the claim's value is its id.
    Member(String),
}

impl Logins {
    /// Returns the label of a caller with no credentials, or `None` if such a caller is refused.
    pub fn anonymous_label(self) -> Option<Label> {
        (self != Self::Required).then(Label::public)
    }
}

impl Issuer {
    /// Returns the label for a value of the claim, or `None` if the policy gives it none.
    pub fn label_for(&self, value: &str) -> Option<Result<Label, LabelError>> {
        let listed = self.listed.get(value).cloned().map(Ok);
        listed.or_else(|| {
            Some(match self.otherwise.as_ref()? {
                Assignment::Fixed(label) => Ok(label.clone()),
                Assignment::Member(stem) => Label::member(stem, value),
            })
        })
    }
}

/// Says whether keys fetched from `url` cannot be swapped on the way: it uses HTTPS, or is on this machine.
pub fn is_trustworthy_url(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| match (url.scheme(), url.host_str()) {
        ("https", Some(_)) => true,
        ("http", Some(host)) => is_loopback(host),
        _ => false,
    })
}

/// Says whether a URL's host is this machine, so that a connection to it needs no TLS.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|ip| ip.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::is_loopback;

    #[test]
    fn only_localhost_and_loopback_addresses_are_this_machine() {
        for host in [
            "localhost",
            "LocalHost",
            "127.0.0.1",
            "127.9.9.9",
            "::1",
            "[::1]",
        ] {
            assert!(is_loopback(host), "{host}");
        }
        for host in [
            "",
            "localhost.example",
            "127.0.0.1.example",
            "192.0.2.1",
            "[::]",
        ] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
