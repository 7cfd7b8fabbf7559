//! Finds a caller's label from its `Authorization` header (G5).

mod basic;
mod leaky_bucket;
mod oidc;
pub mod password;
mod throttle;
pub mod token;

use std::sync::Arc;

use crate::keys::envelope::EnvelopeError;
use crate::users::Users;
use jsonwebtoken::errors::ErrorKind;
use trapeze_policy::{Label, LabelError, Policy};

use crate::keys::Key;
pub use throttle::RETRY_AFTER;

/// A `Rejection` says why a caller has no label. No text quotes a credential (G6).
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("this action needs a login; send an Authorization header (Bearer or Basic)")]
    Anonymous,
    #[error("the Authorization header must be \"Bearer TOKEN\" or \"Basic CREDENTIALS\"")]
    Malformed,
    #[error("the login cannot be read, because a parameter's name is not valid Unicode")]
    Unreadable,
    #[error("the user name or password is wrong")]
    Password,
    #[error("there have been too many wrong logins; send this one again in a second")]
    Throttled,
    #[error("the token has expired")]
    Expired,
    #[error("the token is not valid: {0}")]
    Token(&'static str),
    #[error("the policy gives this login no label")]
    NoLabel,
    #[error("the login's label is not valid: {0}")]
    Label(#[from] LabelError),
    #[error("the envelope is refused: {0}")]
    Envelope(#[from] EnvelopeError),
    #[error(
        "the envelope has a label that this action's policy lacks; deploy the application again"
    )]
    OtherPolicy,
    /// The login could not be checked. The cause is for the operator alone.
    #[error("logins cannot be checked just now; the operator's log says why")]
    Unavailable(anyhow::Error),
}

impl From<jsonwebtoken::errors::Error> for Rejection {
    fn from(error: jsonwebtoken::errors::Error) -> Self {
        Self::Token(match error.kind() {
            ErrorKind::ExpiredSignature => return Self::Expired,
            ErrorKind::InvalidSignature => "its signature is wrong",
            ErrorKind::InvalidAudience => "it is meant for another audience",
            ErrorKind::InvalidIssuer => "the policy does not name its issuer",
            ErrorKind::ImmatureSignature => "it may not be used yet",
            ErrorKind::MissingRequiredClaim(_) => "it lacks an expiry, issuer or audience",
            ErrorKind::InvalidAlgorithm => "its algorithm does not match its key",
            _ => "it is not a well-formed signed JWT",
        })
    }
}

/// An `Authenticator` checks each kind of login that the policy allows.
pub struct Authenticator {
    policy: Arc<Policy>,
    tokens: token::Verifier,
    users: basic::Verifier,
    issuers: oidc::Issuers,
}

impl Authenticator {
    pub fn new(policy: Arc<Policy>, key: &Key, users: Users) -> Self {
        let issuers = oidc::Issuers::new(&policy);
        Self {
            policy,
            tokens: token::Verifier::new(key),
            users: basic::Verifier::new(users),
            issuers,
        }
    }

    /// Gives the label of an `Authorization` header. Bad credentials are refused even where none are needed.
    pub async fn identify(&self, header: Option<&str>) -> Result<Label, Rejection> {
        self.identify_after(header, async {}).await
    }

    /// Does the same as [`identify`](Self::identify). `before_hash` is awaited only if a password must be
    /// hashed, and what it gives is kept meanwhile.
    pub async fn identify_after(
        &self,
        header: Option<&str>,
        before_hash: impl Future,
    ) -> Result<Label, Rejection> {
        let Some(header) = header else {
            return self
                .policy
                .logins()
                .anonymous_label()
                .ok_or(Rejection::Anonymous);
        };
        let (scheme, credentials) = header.trim().split_once(' ').ok_or(Rejection::Malformed)?;
        let credentials = credentials.trim_start();
        let label = match scheme.to_ascii_lowercase().as_str() {
            "basic" => self.users.verify(credentials, before_hash).await?,
            "bearer" if token::is_ours(credentials)? => self.tokens.verify(credentials)?,
            "bearer" => return self.issuers.verify(&self.policy, credentials).await,
            _ => return Err(Rejection::Malformed),
        };
        Ok(self.policy.resolve_login(&label)?)
    }
}

opaque_debug!(Authenticator);
