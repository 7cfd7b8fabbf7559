//! Whom a grant is given to.

use std::fmt;

use trapeze_policy::{Login, MAILTO, MAX_ACCOUNT_BYTES, is_plain_address};

/// A `Holder` names one account, or whoever logs in with a verified email address.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder(pub(super) String);

/// A `HolderError` says why a text names nobody. It does not quote the text.
#[derive(Debug, thiserror::Error)]
pub enum HolderError {
    #[error("a user's address must be a plain one in ASCII, such as ann@example.com")]
    Address,
    #[error(
        "a user's id is 1 to {MAX_ACCOUNT_BYTES} bytes with its issuer, and has no control characters"
    )]
    Id,
    #[error("a user is a name without a colon, ISSUER#ID, or mailto:ADDRESS")]
    Form,
}

impl Holder {
    /// Reads a holder as the operator writes it.
    pub fn parse(text: &str) -> Result<Self, HolderError> {
        match (text.strip_prefix(MAILTO), text.split_once('#')) {
            (Some(address), _) => Self::address(address),
            (_, Some((issuer, id))) if issuer.contains("://") => Self::user(Some(issuer), id),
            _ => Self::user(None, text),
        }
    }

    pub(crate) fn address(address: &str) -> Result<Self, HolderError> {
        let holder = Self::of_address(address);
        let is_valid = is_plain_address(address) && holder.0.len() <= MAX_ACCOUNT_BYTES;
        is_valid.then_some(holder).ok_or(HolderError::Address)
    }

    pub(crate) fn user(issuer: Option<&str>, id: &str) -> Result<Self, HolderError> {
        // With a colon, it could spell an address or another issuer's user.
        if issuer.is_none() && id.contains(':') {
            return Err(HolderError::Form);
        }
        let login = Login {
            issuer: issuer.map(Into::into),
            id: Some(id.into()),
            ..Login::default()
        };
        let is_valid = |it: &String| {
            !id.is_empty() && it.len() <= MAX_ACCOUNT_BYTES && !it.contains(char::is_control)
        };
        login
            .account()
            .filter(is_valid)
            .map(Self)
            .ok_or(HolderError::Id)
    }

    pub(super) fn of_address(address: &str) -> Self {
        Self(Login::holder_of_address(address))
    }

    /// Returns the address in lower case, if the holder is one.
    pub(super) fn as_address(&self) -> Option<&str> {
        self.0.strip_prefix(MAILTO)
    }

    /// Says whether this is an account of the operator's, and not an issuer's or an address.
    pub fn is_name(&self) -> bool {
        !self.0.contains(':')
    }

    /// Says whether this is an account at an OpenID Connect issuer.
    pub fn has_issuer(&self) -> bool {
        !self.is_name() && self.as_address().is_none()
    }

    /// Returns a login of this holder whose credentials grant nothing.
    pub(super) fn login(&self, issued: i64) -> Login {
        let (issuer, id) = match self.0.split_once('#').filter(|_| !self.is_name()) {
            _ if self.as_address().is_some() => (None, None),
            Some((issuer, id)) => (Some(issuer.into()), Some(id.into())),
            None => (None, Some(self.0.clone())),
        };
        let email = self.as_address().map(Into::into);
        Login {
            issuer,
            id,
            email,
            issued,
            ..Login::default()
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
