//! Trapeze's own bearer tokens: JWTs that name a label, or in edition 2 a user and their labels. They are
//! signed with the deployment key.

use std::time::Duration;

use anyhow::{Context, Result};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use trapeze_common::clock::now;
use trapeze_policy::{Label, Login, StoredLabel};

use super::Rejection;
use crate::keys::Key;

const ISSUER: &str = "trapeze";
const ALGORITHM: Algorithm = Algorithm::HS256;

/// `Claims` holds what a token says. One with a single label and no user has it in `label`, and works in
/// both editions. Any other has none there, so edition 1, which could not revoke it, refuses it.
#[derive(Serialize, Deserialize)]
pub(super) struct Claims {
    iss: String,
    exp: u64,
    /// The token was issued at this time, in seconds since 1970. The fraction orders it against a revocation.
    #[serde(default)]
    iat: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    sub: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<StoredLabel>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    labels: Vec<StoredLabel>,
}

impl Claims {
    pub fn into_login(self) -> Login {
        Login {
            id: self.sub,
            labels: self.label.into_iter().chain(self.labels).collect(),
            issued: (self.iat * 1000.0).round() as i64,
            ..Login::default()
        }
    }
}

/// Returns the login that the operator gives to whoever has these labels now.
pub fn login_for(user: Option<String>, labels: &[Label]) -> Login {
    Login {
        id: user,
        labels: labels.iter().map(Into::into).collect(),
        issued: now(),
        ..Login::default()
    }
}

pub fn issue(key: &Key, login: &Login, lifetime: Duration) -> Result<String> {
    let expiry = jsonwebtoken::get_current_timestamp().checked_add(lifetime.as_secs());
    let mut labels = login.labels.clone();
    let is_plain = login.id.is_none() && labels.len() == 1;
    let claims = Claims {
        iss: ISSUER.into(),
        exp: expiry.context("the token's lifetime is too long")?,
        iat: login.issued as f64 / 1000.0,
        sub: login.id.clone(),
        label: labels.pop_if(|_| is_plain),
        labels,
    };
    let key = EncodingKey::from_secret(&key.tokens)?;
    Ok(jsonwebtoken::encode(
        &Header::new(ALGORITHM),
        &claims,
        &key,
    )?)
}

/// Says whether a token is Trapeze's own. An OpenID Connect issuer never signs with a shared secret.
pub(super) fn is_ours(token: &str) -> Result<bool, Rejection> {
    Ok(jsonwebtoken::decode_header(token)?.alg == ALGORITHM)
}

pub(super) struct Verifier {
    key: Key,
    rules: Validation,
}

impl Verifier {
    pub fn new(key: &Key) -> Self {
        let mut rules = Validation::new(ALGORITHM);
        rules.leeway = 0;
        rules.set_issuer(&[ISSUER]);
        rules.set_required_spec_claims(&["exp", "iss"]);
        let key = key.clone();
        Self { key, rules }
    }

    pub fn verify(&self, token: &str) -> Result<Claims, Rejection> {
        let key = DecodingKey::from_secret(&self.key.tokens)?;
        let verified = jsonwebtoken::decode::<Claims>(token, &key, &self.rules)?;
        Ok(verified.claims)
    }
}
