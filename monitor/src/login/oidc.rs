//! JWTs from the OpenID Connect issuers that the policy names.

use std::collections::HashMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use jsonwebtoken::errors::{Error, ErrorKind};
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Header, Validation};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::sync::watch;
use tokio::time::timeout_at;
use trapeze_policy::{Issuer, Policy, is_trustworthy_url};

use super::Rejection;
use super::leaky_bucket::LeakyBucket;

/// A key that the issuer withdraws stops working within this time.
const KEYS_LAST: Duration = Duration::from_secs(600);
/// Forged tokens cannot make us fetch more often than this.
const FETCH_GAP: Duration = Duration::from_secs(2);
const FETCH_TIMEOUT: Duration = Duration::from_secs(20);
/// A login waits at most this long for a fetch. Waiting holds up the proxy. The fetch goes on without it.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// Over time, logins spend at most one part in this many waiting for an issuer.
const WAITING_SHARE: u32 = 20;
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
/// An issuer's clock may differ from ours by this much.
const CLOCK_LEEWAY_SECONDS: u64 = 30;

type Claims = Map<String, Value>;
type Decoded = Result<Claims, Error>;

/// `Issuers` holds the signing keys that were last fetched from each issuer.
pub(super) struct Issuers(HashMap<String, watch::Sender<KeySet>>);

#[derive(Default)]
struct KeySet {
    keys: Vec<SigningKey>,
    /// The fetch that gave the keys began at this time.
    fetched: Option<Instant>,
    latest: Option<Fetch>,
    waited: LeakyBucket,
}

#[derive(Deserialize)]
struct SigningKey {
    #[serde(flatten)]
    jwk: Jwk,
    /// Entra publishes several issuers' keys together, and names here the one that a key may sign for.
    issuer: Option<String>,
}

struct Fetch {
    began: Instant,
    /// Logins wait this long for the fetch.
    timeout: Duration,
    /// This says how the fetch ended. It is `None` while the fetch is under way.
    outcome: Option<Result<()>>,
}

impl Issuers {
    pub fn new(policy: &Policy) -> Self {
        let urls = policy.issuers().iter().map(|issuer| issuer.url.clone());
        Self(urls.map(|url| (url, watch::Sender::default())).collect())
    }

    /// Checks a token, and gives its issuer and its claims.
    pub async fn verify<'a>(
        &self,
        policy: &'a Policy,
        token: &str,
    ) -> Result<(&'a Issuer, Claims), Rejection> {
        let header = jsonwebtoken::decode_header(token)?;
        // Unverified, this only chooses among the policy's issuers.
        let unverified: Claims = jsonwebtoken::dangerous::insecure_decode_claims(token)?;
        let named = unverified.get("iss").and_then(Value::as_str);
        let fitting = policy
            .issuers()
            .iter()
            .filter(|it| named.is_some() && it.url_for(&unverified).as_deref() == named);
        // One tenant's own table comes before that for all of its issuer's tenants.
        let issuer = fitting.max_by_key(|issuer| named == Some(&issuer.url));
        let found = issuer.and_then(|issuer| Some((issuer, self.0.get(&issuer.url)?)));
        let (issuer, keys) =
            found.ok_or(Rejection::Token("the policy does not name its issuer"))?;
        // An issuer may replace a key and keep its id, or give its keys none.
        let mut claims = keys.borrow().decode(issuer, &header, token);
        let fetched = keys.borrow().fetched;
        if claims.as_ref().is_none_or(has_wrong_signature) {
            refresh(keys, issuer);
            wait_for_fetch(keys).await;
            if keys.borrow().fetched != fetched {
                claims = keys.borrow().decode(issuer, &header, token);
            }
        } else if fetched.is_some_and(|at| at.elapsed() > KEYS_LAST / 2) {
            refresh(keys, issuer);
        }
        let claims = claims.ok_or_else(|| keys.borrow().why_no_key(issuer))??;
        Ok((issuer, claims))
    }
}

/// Begins a fetch, if it is time. Times count from its start, as the container may be frozen in it.
fn refresh(keys: &watch::Sender<KeySet>, issuer: &Issuer) {
    let began = Instant::now();
    let is_recent = |fetch: &Fetch| match fetch.outcome {
        Some(_) => began < fetch.began + FETCH_GAP,
        None => began < fetch.began + FETCH_TIMEOUT,
    };
    if keys.borrow().latest.as_ref().is_some_and(is_recent) {
        return;
    }
    let timeout = LONGEST_WAIT.saturating_sub(keys.borrow().waited.level(began) / WAITING_SHARE);
    keys.send_modify(|set| {
        set.latest = Some(Fetch {
            began,
            timeout,
            outcome: None,
        });
    });
    let (keys, url, jwks_url) = (keys.clone(), issuer.url.clone(), issuer.jwks_url.clone());
    let base = issuer.discovery_base();
    tokio::spawn(async move {
        let fetched = fetch_keys(&url, &base, jwks_url).await;
        keys.send_modify(|set| {
            let Some(fetch) = set.latest.as_mut().filter(|it| it.began == began) else {
                return;
            };
            (set.waited).add(began.elapsed().min(timeout) * WAITING_SHARE, began);
            let outcome = fetched.map(|keys| (set.keys, set.fetched) = (keys, Some(began)));
            fetch.outcome = Some(outcome);
        });
    });
}

async fn wait_for_fetch(keys: &watch::Sender<KeySet>) {
    let end = |set: &KeySet| {
        let under_way = set.latest.as_ref().filter(|it| it.outcome.is_none());
        under_way.map(|fetch| fetch.began + fetch.timeout)
    };
    let mut changes = keys.subscribe();
    let until = end(&changes.borrow());
    if let Some(until) = until {
        let _ = timeout_at(until.into(), changes.wait_for(|set| end(set).is_none())).await;
    }
}

impl KeySet {
    /// Verifies the token, or gives `None` if there is no key for it.
    fn decode(&self, issuer: &Issuer, header: &Header, token: &str) -> Option<Decoded> {
        // The library refuses an algorithm that is not of the key's family.
        let mut rules = Validation::new(header.alg);
        rules.leeway = CLOCK_LEEWAY_SECONDS;
        rules.validate_nbf = true;
        rules.set_audience(&[&issuer.audience]);
        let has_aud = issuer.audience_claim == "aud";
        rules.validate_aud = has_aud;
        rules.set_required_spec_claims(if has_aud {
            &["exp", "iss", "aud"]
        } else {
            &["exp", "iss"]
        });
        let key = self.current(header)?;
        let verify = || {
            let claims: Claims =
                jsonwebtoken::decode(token, &DecodingKey::from_jwk(&key.jwk)?, &rules)?.claims;
            let (text, url) = (
                |name: &str| claims.get(name)?.as_str(),
                issuer.url_for(&claims),
            );
            let is_its_key = |own: &String| *own == issuer.url || Some(own) == url.as_ref();
            let has_tenants = url.as_ref() != Some(&issuer.url);
            if url.is_none()
                || text("iss") != url.as_deref()
                || has_tenants && !key.issuer.iter().all(is_its_key)
            {
                return Err(ErrorKind::InvalidIssuer.into());
            }
            if !has_aud && text(&issuer.audience_claim) != Some(&issuer.audience) {
                return Err(ErrorKind::InvalidAudience.into());
            }
            Ok(claims)
        };
        Some(verify())
    }

    fn why_no_key(&self, issuer: &Issuer) -> Rejection {
        let cause: &dyn Display = match self.latest.as_ref().map(|fetch| &fetch.outcome) {
            Some(None) => &"it has not answered yet",
            Some(Some(Err(cause))) => cause,
            _ => return Rejection::Token("its issuer has no such key"),
        };
        let url = &issuer.url;
        Rejection::Unavailable(anyhow!(
            "cannot get the keys of the issuer {url}: {cause:#}"
        ))
    }

    fn current(&self, header: &Header) -> Option<&SigningKey> {
        self.fetched.filter(|at| at.elapsed() < KEYS_LAST)?;
        match (&header.kid, self.keys.as_slice()) {
            (None, [only]) => Some(only),
            (id, keys) => keys.iter().find(|key| key.jwk.common.key_id == *id),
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

async fn fetch_keys(issuer: &str, base: &str, jwks_url: Option<String>) -> Result<Vec<SigningKey>> {
    #[derive(Deserialize)]
    struct Published {
        keys: Vec<Value>,
    }
    let url = match jwks_url {
        Some(url) => url,
        None => discover(issuer, base).await?,
    };
    let published: Published = fetch(&url).await?;
    // A kind of key that we do not know must not hide the others.
    let known = published.keys.into_iter().flat_map(serde_json::from_value);
    Ok(known
        .filter(|key: &SigningKey| is_public_signing_key(&key.jwk))
        .collect())
}

fn is_public_signing_key(key: &Jwk) -> bool {
    !matches!(key.algorithm, AlgorithmParameters::OctetKey(_))
        && matches!(
            key.common.public_key_use,
            None | Some(PublicKeyUse::Signature)
        )
}

async fn discover(issuer: &str, base: &str) -> Result<String> {
    #[derive(Deserialize)]
    struct Discovery {
        issuer: String,
        jwks_uri: String,
    }
    let base = base.trim_end_matches('/');
    let found: Discovery = fetch(&format!("{base}/.well-known/openid-configuration")).await?;
    ensure!(
        found.issuer == issuer,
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
    let client = crate::clients::trusted_client(&url.parse()?, FETCH_TIMEOUT / 2)?;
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
