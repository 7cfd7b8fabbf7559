//! The deployment secret, and the keys that come from it.

use std::fmt;

use super::envelope::EnvelopeKey;
use anyhow::{Result, ensure};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

const MIN_SECRET_BYTES: usize = 32;

/// A `Key` holds the keys that are derived from the deployment secret, one for each use.
#[derive(Clone)]
pub struct Key {
    pub(crate) tokens: [u8; 32],
    pub(crate) buckets: [u8; 32],
    pub envelopes: EnvelopeKey,
}

impl Key {
    /// Derives the keys. White space around `secret` is ignored, so a file's line end makes no difference.
    pub fn new(secret: &str) -> Result<Self> {
        let secret = secret.trim();
        ensure!(
            secret.len() >= MIN_SECRET_BYTES,
            "the key must have {MIN_SECRET_BYTES} bytes or more; make one with `trapeze key new`"
        );
        let root = Salt::new(HKDF_SHA256, b"trapeze").extract(secret.as_bytes());
        let derive = |purpose: &[u8]| -> Result<[u8; 32]> {
            let mut key = [0; 32];
            root.expand(&[purpose], HKDF_SHA256)?.fill(&mut key)?;
            Ok(key)
        };
        let [a, b, c, d, ..] = derive(b"envelope key id")?;
        Ok(Self {
            envelopes: EnvelopeKey {
                id: [a, b, c, d],
                secret: derive(b"envelopes")?,
            },
            tokens: derive(b"login tokens")?,
            buckets: derive(b"bucket credentials")?,
        })
    }
}

pub fn new_secret() -> Result<String> {
    let mut secret = [0; MIN_SECRET_BYTES];
    aws_lc_rs::rand::fill(&mut secret)?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(secret))
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(…)")
    }
}
