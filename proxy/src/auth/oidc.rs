//! JWTs from the OpenID Connect issuers that the policy names.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use jsonwebtoken::errors::{Error, ErrorKind};
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Header, Validation};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use trapeze_policy::{Issuer, Label, Policy, is_trustworthy_url};

use super::Rejection;

/// A key that the issuer withdraws stops working within this time.
const KEYS_LAST: Duration = Duration::from_secs(600);
/// Forged tokens cannot make us fetch more often than this.
const FETCH_GAP: Duration = Duration::from_secs(2);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
/// The issuer's clock is not ours.
const CLOCK_LEEWAY_SECONDS: u64 = 30;

type Claims = Map<String, Value>;
type Decoded = Result<Claims, Error>;

/// The signing keys last fetched from each issuer.
#[derive(Default)]
pub(super) struct Issuers(HashMap<String, KeySet>);

#[derive(Default)]
struct KeySet {
    keys: Vec<Jwk>,
    fetched: Option<Instant>,
    /// When the last fetch ended, and why it failed if it did.
    attempt: Option<(Instant, Option<String>)>,
}

impl Issuers {
    pub async fn verify(&mut self, policy: &Policy, token: &str) -> Result<Label, Rejection> {
        let header = jsonwebtoken::decode_header(token)?;
        // Unverified, this only chooses among the policy's issuers.
        let unverified: Claims = jsonwebtoken::dangerous::insecure_decode_claims(token)?;
        let named = unverified.get("iss").and_then(Value::as_str);
        let mut issuers = policy.issuers().iter();
        let issuer = issuers.find(|issuer| named == Some(&issuer.url));
        let issuer = issuer.ok_or(Rejection::Token("the policy does not name its issuer"))?;
        let keys = self.0.entry(issuer.url.clone()).or_default();
        // An issuer may replace a key and keep its id, or give its keys none.
        let mut claims = keys.decode(issuer, &header, token);
        if claims.as_ref().is_none_or(has_wrong_signature) && keys.refresh(issuer).await {
            claims = keys.decode(issuer, &header, token);
        }
        label(issuer, &claims.ok_or_else(|| keys.why_no_key(issuer))??)
    }
}

impl KeySet {
    /// `None` without a key for the token.
    fn decode(&self, issuer: &Issuer, header: &Header, token: &str) -> Option<Decoded> {
        // The library refuses an algorithm that is not of the key's family.
        let mut rules = Validation::new(header.alg);
        rules.leeway = CLOCK_LEEWAY_SECONDS;
        rules.validate_nbf = true;
        rules.set_issuer(&[&issuer.url]);
        rules.set_audience(&[&issuer.audience]);
        rules.set_required_spec_claims(&["exp", "iss", "aud"]);
        let key = DecodingKey::from_jwk(self.current(header)?);
        Some(key.and_then(|key| Ok(jsonwebtoken::decode(token, &key, &rules)?.claims)))
    }

    /// Whether it was time to try.
    async fn refresh(&mut self, issuer: &Issuer) -> bool {
        if matches!(self.attempt, Some((at, _)) if at.elapsed() < FETCH_GAP) {
            return false;
        }
        let fetched = fetch_keys(issuer).await.map(|keys| {
            (self.keys, self.fetched) = (keys, Some(Instant::now()));
        });
        let fault = fetched.err().map(|error| format!("{error:#}"));
        self.attempt = Some((Instant::now(), fault));
        true
    }

    fn why_no_key(&self, issuer: &Issuer) -> Rejection {
        match &self.attempt {
            Some((_, Some(cause))) => Rejection::Unavailable(format!(
                "cannot get the keys of the issuer {}: {cause}",
                issuer.url
            )),
            _ => Rejection::Token("its issuer has no such key"),
        }
    }

    fn current(&self, header: &Header) -> Option<&Jwk> {
        self.fetched.filter(|at| at.elapsed() < KEYS_LAST)?;
        match (&header.kid, self.keys.as_slice()) {
            (None, [only]) => Some(only),
            (id, keys) => keys.iter().find(|key| key.common.key_id == *id),
        }
    }
}

fn has_wrong_signature(decoded: &Decoded) -> bool {
    let kind = decoded.as_ref().err().map(Error::kind);
    matches!(
        kind,
        Some(ErrorKind::InvalidSignature | ErrorKind::InvalidAlgorithm)
    )
}

fn label(issuer: &Issuer, claims: &Claims) -> Result<Label, Rejection> {
    // Many issuers let anyone put any address on an account.
    if issuer.claim == "email" && claims.get("email_verified") != Some(&Value::Bool(true)) {
        return Err(Rejection::Token("its email address is not verified"));
    }
    let value = claims.get(&issuer.claim).and_then(Value::as_str);
    let value = value.ok_or(Rejection::Token(
        "the claim that the policy maps to a label is missing, or is not a string",
    ))?;
    Ok(issuer.label_for(value).ok_or(Rejection::NoLabel)??)
}

async fn fetch_keys(issuer: &Issuer) -> Result<Vec<Jwk>> {
    #[derive(Deserialize)]
    struct Published {
        keys: Vec<Value>,
    }
    let url = match &issuer.jwks_url {
        Some(url) => url.clone(),
        None => discover(issuer).await?,
    };
    let published: Published = fetch(&url).await?;
    // A kind of key that we do not know must not hide the others.
    let known = published.keys.into_iter().flat_map(serde_json::from_value);
    Ok(known.filter(is_public_signing_key).collect())
}

fn is_public_signing_key(key: &Jwk) -> bool {
    !matches!(key.algorithm, AlgorithmParameters::OctetKey(_))
        && matches!(
            key.common.public_key_use,
            None | Some(PublicKeyUse::Signature)
        )
}

async fn discover(issuer: &Issuer) -> Result<String> {
    #[derive(Deserialize)]
    struct Discovery {
        issuer: String,
        jwks_uri: String,
    }
    let base = issuer.url.trim_end_matches('/');
    let found: Discovery = fetch(&format!("{base}/.well-known/openid-configuration")).await?;
    ensure!(
        found.issuer == issuer.url,
        "its discovery document is for {:?}",
        found.issuer
    );
    ensure!(
        is_trustworthy_url(&found.jwks_uri),
        "its jwks_uri does not use HTTPS"
    );
    Ok(found.jwks_uri)
}

async fn fetch<T: DeserializeOwned>(url: &str) -> Result<T> {
    let client = trapeze_adapters::trusted_client(&url.parse()?, FETCH_TIMEOUT)?;
    let mut response = client.get(url).send().await?;
    let status = response.status();
    ensure!(status.is_success(), "{url} answered {status}");
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        ensure!(body.len() <= MAX_DOCUMENT_BYTES, "{url} sent over 1 MB");
    }
    serde_json::from_slice(&body).with_context(|| format!("{url} sent an unexpected document"))
}
