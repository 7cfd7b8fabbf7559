use std::collections::HashMap;

use url::{Host, Url};

use crate::{Label, LabelError};

/// An OpenID Connect issuer, and how one claim of its tokens becomes a label.
#[derive(Debug)]
pub struct Issuer {
    pub url: String,
    pub audience: String,
    /// Where its keys are, if not where its discovery document says.
    pub jwks_url: Option<String>,
    pub claim: String,
    /// Values of the claim that have a label of their own.
    pub(crate) listed: HashMap<String, Label>,
    pub(crate) otherwise: Option<Assignment>,
}

#[derive(Debug)]
pub(crate) enum Assignment {
    Fixed(Label),
    /// The claim is the id of a member of the family with this stem.
    Member(String),
}

impl Issuer {
    /// `None` if the policy gives this value of the claim no label.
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

/// Whether keys fetched from `url` cannot be swapped on the way: HTTPS, or this machine.
pub fn is_trustworthy_url(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| match (url.scheme(), url.host()) {
        ("https", Some(_)) | ("http", Some(Host::Domain("localhost"))) => true,
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    })
}
