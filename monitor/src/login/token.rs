//! Trapeze's own bearer tokens: JWTs that name a label, signed with the deployment key.

use std::time::Duration;

use anyhow::{Context, Result};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use trapeze_policy::{Label, StoredLabel};

use super::Rejection;
use crate::keys::Key;

const ISSUER: &str = "trapeze";
const ALGORITHM: Algorithm = Algorithm::HS256;

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    exp: u64,
    label: StoredLabel,
}

pub fn issue(key: &Key, label: &Label, lifetime: Duration) -> Result<String> {
    let expiry = jsonwebtoken::get_current_timestamp().checked_add(lifetime.as_secs());
    let claims = Claims {
        iss: ISSUER.into(),
        exp: expiry.context("the token's lifetime is too long")?,
        label: label.into(),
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

    /// Checks a token, and gives its label.
    pub fn verify(&self, token: &str) -> Result<StoredLabel, Rejection> {
        let key = DecodingKey::from_secret(&self.key.tokens)?;
        let verified = jsonwebtoken::decode::<Claims>(token, &key, &self.rules)?;
        Ok(verified.claims.label)
    }
}
