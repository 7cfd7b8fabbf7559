//! Finds out who a caller is from its `Authorization` header (G5).

mod basic;
mod leaky_bucket;
mod oidc;
pub mod password;
mod throttle;
pub mod token;

use std::sync::Arc;
use std::time::Duration;

use crate::keys::envelope::EnvelopeError;
use crate::users::Users;
use jsonwebtoken::errors::ErrorKind;
use trapeze_policy::{
    ClaimError, Edition, Grants, Label, LabelError, Login, NotStarted, Policy, RemovedUser,
};

use crate::keys::Key;
pub use throttle::RETRY_AFTER;

/// A login may take this many bytes as JSON. It must fit in an envelope beside the largest payload.
const MAX_LOGIN_BYTES: usize = 12 * 1024;

/// An `Identity` holds what a caller's credentials have shown.
#[derive(Debug)]
pub enum Identity {
    /// In edition 1, a caller has one label.
    Labelled(Label),
    /// In edition 2, a caller has a login. If it is an issuer's, it is remembered for this long.
    LoggedIn(Login, Option<Duration>),
    /// In edition 2, the action decides whether it admits a caller with no credentials.
    Anonymous,
}

/// A `Rejection` says why a caller has no label. No text quotes a credential (G6).
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("this action needs a login; send an Authorization header (Bearer or Basic)")]
    Anonymous,
    #[error("the Authorization header must be \"Bearer TOKEN\" or \"Basic CREDENTIALS\"")]
    Malformed,
    #[error("the login cannot be read, because a parameter's name is not valid Unicode")]
    Unreadable,
    #[error(
        "__ow_method, __ow_path and the header Trapeze-Label must each be one text, and the method cannot be empty"
    )]
    NotText,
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
    #[error("the login is refused: {0}")]
    Removed(#[from] RemovedUser),
    #[error(transparent)]
    NotStarted(#[from] NotStarted),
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

impl From<ClaimError> for Rejection {
    fn from(error: ClaimError) -> Self {
        match error {
            ClaimError::Unusable(why) => Self::Token(why),
            ClaimError::NoLabel => Self::NoLabel,
            ClaimError::Label(error) => Self::Label(error),
        }
    }
}

/// An `Authenticator` checks each kind of login that the policy allows.
pub struct Authenticator {
    policy: Arc<Policy>,
    tokens: token::Verifier,
    users: Users,
    passwords: basic::Verifier,
    issuers: oidc::Issuers,
}

impl Authenticator {
    pub fn new(policy: Arc<Policy>, key: &Key, users: Users) -> Self {
        let issuers = oidc::Issuers::new(&policy);
        Self {
            policy,
            tokens: token::Verifier::new(key),
            passwords: basic::Verifier::new(users.clone()),
            users,
            issuers,
        }
    }

    /// Checks an `Authorization` header. Bad credentials are refused even where none are needed.
    pub async fn identify(&self, header: Option<&str>) -> Result<Identity, Rejection> {
        self.identify_after(header, async {}).await
    }

    /// Does the same as [`identify`](Self::identify). `before_hash` is awaited only if a password must be
    /// hashed, and what it gives is kept meanwhile.
    pub async fn identify_after(
        &self,
        header: Option<&str>,
        before_hash: impl Future,
    ) -> Result<Identity, Rejection> {
        let (policy, has_grants) = (&self.policy, self.policy.edition() > Edition::First);
        let Some(header) = header else {
            return match (has_grants, policy.logins().anonymous_label()) {
                (true, _) => Ok(Identity::Anonymous),
                (false, label) => label.map(Identity::Labelled).ok_or(Rejection::Anonymous),
            };
        };
        let (scheme, credentials) = header.trim().split_once(' ').ok_or(Rejection::Malformed)?;
        let credentials = credentials.trim_start();
        let label = match scheme.to_ascii_lowercase().as_str() {
            "basic" => match self.passwords.verify(credentials, before_hash).await? {
                user if has_grants => return logged_in(user.login(), None),
                user => user.label,
            },
            "bearer" if token::is_ours(credentials)? => match self.tokens.verify(credentials)? {
                claims if has_grants => return logged_in(claims.into_login(), None),
                claims => claims
                    .label
                    .ok_or(Rejection::Token("it is for a policy of edition 2"))?,
            },
            "bearer" => {
                let (issuer, claims) = self.issuers.verify(policy, credentials).await?;
                return match has_grants {
                    true => logged_in(issuer.login_for(claims)?, Some(issuer.remember)),
                    false => Ok(Identity::Labelled(issuer.label_for(&claims)?)),
                };
            }
            _ => return Err(Rejection::Malformed),
        };
        Ok(Identity::Labelled(policy.resolve_login(&label)?))
    }

    /// Reads the grants that a login has now. It gives a token its user's address, and remembers an issuer's
    /// login for the time given.
    pub(crate) async fn grants_of(
        &self,
        login: &mut Login,
        remember: Option<Duration>,
    ) -> Result<Grants, Rejection> {
        let unavailable = |cause| Rejection::Unavailable(anyhow::Error::new(cause));
        if let (None, Some(name), None) = (&login.issuer, &login.id, &login.email) {
            login.email = self
                .users
                .find(name)
                .await
                .map_err(unavailable)?
                .and_then(|it| it.email);
        }
        let grants = self
            .users
            .grants_of(&self.policy, login)
            .await
            .map_err(unavailable)??;
        if let Some(time) = remember {
            // A full disk must not keep users from reading. The next request tries again.
            let _ = self.users.remember(login, &grants, time).await;
        }
        Ok(grants)
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.policy
    }
}

fn logged_in(login: Login, remember: Option<Duration>) -> Result<Identity, Rejection> {
    match serde_json::to_vec(&login).is_ok_and(|it| it.len() <= MAX_LOGIN_BYTES) {
        true => Ok(Identity::LoggedIn(login, remember)),
        false => Err(Rejection::Token(
            "its labels and listed claims take over 12 kB; keep some of the grants in the user database",
        )),
    }
}

opaque_debug!(Authenticator);
