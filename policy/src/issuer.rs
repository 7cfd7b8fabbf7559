//! The OpenID Connect issuers that a policy trusts, and the logins that their tokens give.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use serde_json::{Map, Value};
use url::Url;

use crate::claims::ClaimPattern;
use crate::{Label, LabelError, Login, Scope, StoredLabel};

/// In an issuer's URL, this stands for any tenant of Microsoft Entra, which a token names in [`TENANT_CLAIM`].
pub(crate) const TENANT: &str = "{tenantid}";
pub(crate) const TENANT_CLAIM: &str = "tid";
/// Every personal Microsoft account is in this one tenant, so it is nobody's organisation.
const PERSONAL_TENANT: &str = "9188040d-6c67-4c5b-b112-36a304b66dad";
/// The user database has room for an account or an address of this many bytes.
pub const MAX_ACCOUNT_BYTES: usize = 400;

type Claims = Map<String, Value>;

/// An `Issuer` describes a trusted OpenID Connect issuer, and says how the claims of its tokens become labels.
#[derive(Debug)]
pub struct Issuer {
    pub url: String,
    pub audience: String,
    /// This claim must hold the audience.
    pub audience_claim: String,
    /// The issuer's keys are fetched from this URL. Without it, the discovery document says where they are.
    pub jwks_url: Option<String>,
    /// Mail and schedules rely on a login's claims for this long.
    pub remember: Duration,
    pub(crate) claim: String,
    /// This maps particular values of the claim to labels of their own.
    pub(crate) listed: HashMap<String, Label>,
    /// Any other value gets this label, or is the id in this family.
    pub(crate) otherwise: Option<Scope>,
    pub(crate) grants: Vec<(Scope, ClaimPattern)>,
    pub(crate) user_claim: String,
    /// This claim says that the `email` claim is verified. With none, the issuer's addresses are ignored.
    pub(crate) email_verified_claim: Option<String>,
    /// Code may see these claims.
    pub(crate) shown: Vec<String>,
}

/// A `ClaimError` says why a genuine token gives no login.
#[derive(Debug, thiserror::Error)]
pub enum ClaimError {
    #[error("{0}")]
    Unusable(&'static str),
    #[error("the policy gives this login no label")]
    NoLabel,
    #[error(transparent)]
    Label(#[from] LabelError),
}

impl Issuer {
    /// Returns the URL that a token with these claims must name as its issuer.
    pub fn url_for(&self, claims: &Claims) -> Option<String> {
        if !self.url.contains(TENANT) {
            return Some(self.url.clone());
        }
        let tenant = claims.get(TENANT_CLAIM)?.as_str()?;
        let is_guid = tenant.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && tenant
                .chars()
                .all(|c| matches!(c, '0'..='9' | 'a'..='f' | '-'));
        (is_guid && tenant != PERSONAL_TENANT).then(|| self.url.replace(TENANT, tenant))
    }

    /// Returns the URL under which the issuer has its discovery document.
    pub fn discovery_base(&self) -> String {
        self.url.replace(TENANT, "common")
    }

    /// Returns the label that `claim`, `label` and `labels` give a token. In edition 1 it is the only one.
    pub fn label_for(&self, claims: &Claims) -> Result<Label, ClaimError> {
        // Many issuers let anyone put any address on an account.
        if self.claim == "email" && self.verified_email(claims).is_none() {
            return Err(ClaimError::Unusable("its email address is not verified"));
        }
        let value = claims.get(&self.claim).and_then(Value::as_str);
        let value = value.ok_or(ClaimError::Unusable(
            "the claim that the policy maps to a label is missing, or is not a string",
        ))?;
        if let Some(label) = self.listed.get(value) {
            return Ok(label.clone());
        }
        let otherwise = self.otherwise.as_ref().ok_or(ClaimError::NoLabel)?;
        match otherwise.label() {
            Some(label) => Ok(label),
            None => Ok(Label::member(otherwise.stem(), &[value])?),
        }
    }

    /// Returns the login of a verified token, in edition 2.
    pub fn login_for(&self, mut claims: Claims) -> Result<Login, ClaimError> {
        let mut labels = BTreeSet::new();
        if self.otherwise.is_some() || !self.listed.is_empty() {
            match self.label_for(&claims) {
                Err(ClaimError::NoLabel) => {}
                label => labels.extend([StoredLabel::from(&label?)]),
            }
        }
        let email = self.verified_email(&claims).map(String::from);
        if email.is_none() {
            claims.remove("email");
        }
        let id = claims.get(&self.user_claim).and_then(Value::as_str);
        let id = id.filter(|id| !id.is_empty() && !id.contains(char::is_control));
        let id = id.ok_or(ClaimError::Unusable(
            "the claim that names its user is missing, or is not plain text; see user_claim in the policy",
        ))?;
        let is_shown = |(name, _): &(&String, &Value)| self.shown.contains(name);
        let shown = claims.iter().filter(is_shown);
        let issued = claims.get("iat").and_then(Value::as_f64);
        let login = Login {
            issuer: self.url_for(&claims),
            id: Some(id.into()),
            email: email.filter(|it| it.len() + "mailto:".len() <= MAX_ACCOUNT_BYTES),
            claims: shown.map(|(name, it)| (name.clone(), it.clone())).collect(),
            labels: Vec::new(),
            issued: issued.map_or(0, |seconds| (seconds * 1000.0) as i64),
        };
        if login.issuer.is_none()
            || login
                .account()
                .is_none_or(|it| it.len() > MAX_ACCOUNT_BYTES)
        {
            return Err(ClaimError::Unusable("its issuer and user are too long"));
        }
        let claims = Value::Object(claims);
        for (family, pattern) in &self.grants {
            let found = pattern.matches(&claims).ok_or(ClaimError::Unusable(
                "its claims can be combined in too many ways for the policy's grants; have the issuer send fewer",
            ))?;
            // A value that cannot be an id, such as an empty one, grants nothing.
            let members = found.iter().filter_map(|it| family.bind(it).valid_label());
            labels.extend(members.map(|label| StoredLabel::from(&label)));
        }
        let labels = Vec::from_iter(labels);
        Ok(Login { labels, ..login })
    }

    fn verified_email<'a>(&self, claims: &'a Claims) -> Option<&'a str> {
        // Cognito and Entra have both been seen to write the flag as text.
        let flag = claims.get(self.email_verified_claim.as_ref()?)?;
        claims
            .get("email")?
            .as_str()
            .filter(|it| !it.is_empty() && (*flag == true || *flag == "true" || *flag == "1"))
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
