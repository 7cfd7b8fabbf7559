//! Sealed envelopes, in which labelled data crosses OpenWhisk and Kinesis (G5).
//!
//! An envelope is `v1.KEY_ID.EXPIRY.BODY`. The body is AES-256-GCM-SIV ciphertext and then its nonce, in
//! base64url. All that comes before it, and the destination, are authenticated with it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Serialize;
use serde::de::DeserializeOwned;

use trapeze_common::clock::since_1970;

const VERSION: &str = "v1";

/// A `Destination` says who may open an envelope. The first name is the application's.
#[derive(Debug, Clone, Copy, Serialize)]
pub enum Destination<'a> {
    Action(&'a str, &'a str),
    /// The envelope is for the shim or worker that made a call.
    Caller(&'a str),
    Stream(&'a str, &'a str),
    /// The envelope is for the shim that is given a workflow's task token.
    Token(&'a str),
    /// The envelope is for the proxy of the action with this name in OpenWhisk.
    Charter(&'a str),
}

/// An `EnvelopeError` says why an envelope could not be sealed or opened. No text depends on what an envelope
/// holds.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum EnvelopeError {
    #[error("it is not an envelope of this version")]
    Malformed,
    #[error("it was sealed with a key that is neither TRAPEZE_KEY nor in TRAPEZE_OLD_KEYS")]
    UnknownKey,
    #[error("it is forged, altered or meant for another destination")]
    NotAuthentic,
    #[error("it has expired")]
    Expired,
    #[error("it cannot be sealed")]
    Sealing,
}

/// An `EnvelopeKey` holds a key for envelopes, with its id. Both are derived from one deployment secret.
#[derive(Clone, Copy)]
pub struct EnvelopeKey {
    pub id: [u8; 4],
    pub secret: [u8; 32],
}

/// `Keys` holds a deployment's envelope keys. The first seals, and any of them opens.
#[derive(Clone)]
pub struct Keys(Arc<[EnvelopeKey]>);

impl Keys {
    pub fn new(current: EnvelopeKey, old: impl IntoIterator<Item = EnvelopeKey>) -> Self {
        Self(std::iter::once(current).chain(old).collect())
    }

    /// Returns the id of the key that seals. Every envelope shows it.
    pub fn id(&self) -> [u8; 4] {
        self.0[0].id
    }

    pub fn seal(
        &self,
        destination: Destination<'_>,
        lifetime: Duration,
        content: &impl Serialize,
    ) -> Result<String, EnvelopeError> {
        let key = &self.0[0];
        let expiry = since_1970().saturating_add(lifetime).as_secs();
        let head = format!("{VERSION}.{}.{expiry}", hex::encode(key.id));
        let mut body = serde_json::to_vec(content).or(Err(EnvelopeError::Sealing))?;
        let nonce = key
            .cipher()?
            .seal_in_place_append_tag(bound(&head, destination), &mut body);
        body.extend(nonce.or(Err(EnvelopeError::Sealing))?.as_ref());
        Ok(format!("{head}.{}", BASE64_URL_SAFE_NO_PAD.encode(body)))
    }

    pub fn open<T: DeserializeOwned>(
        &self,
        destination: Destination<'_>,
        envelope: &str,
    ) -> Result<T, EnvelopeError> {
        use EnvelopeError::{Expired, Malformed, NotAuthentic, UnknownKey};
        let (head, body) = envelope.rsplit_once('.').ok_or(Malformed)?;
        let [VERSION, id, expiry] = head.splitn(4, '.').collect::<Vec<_>>()[..] else {
            return Err(Malformed);
        };
        let key = self.0.iter().find(|key| hex::encode(key.id) == id);
        let cipher = key.ok_or(UnknownKey)?.cipher()?;
        let mut body = BASE64_URL_SAFE_NO_PAD.decode(body).or(Err(Malformed))?;
        let (ciphertext, nonce) = body.split_last_chunk_mut::<NONCE_LEN>().ok_or(Malformed)?;
        let content = cipher
            .open_in_place(Nonce::from(&*nonce), bound(head, destination), ciphertext)
            .or(Err(NotAuthentic))?;
        if expiry.parse::<u64>().or(Err(Malformed))? <= since_1970().as_secs() {
            return Err(Expired);
        }
        serde_json::from_slice(content).or(Err(Malformed))
    }
}

impl EnvelopeKey {
    fn cipher(&self) -> Result<RandomizedNonceKey, EnvelopeError> {
        RandomizedNonceKey::new(&AES_256_GCM_SIV, &self.secret).or(Err(EnvelopeError::Sealing))
    }
}

/// Returns the data that is authenticated with an envelope. It is JSON, so that no two destinations are the
/// same bytes.
fn bound(head: &str, destination: Destination<'_>) -> Aad<String> {
    Aad::from(serde_json::json!([head, destination]).to_string())
}

impl fmt::Debug for EnvelopeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EnvelopeKey({})", hex::encode(self.id))
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::EnvelopeError::{Expired, NotAuthentic, UnknownKey};
    use super::*;

    const HERE: Destination<'_> = Destination::Action("shop", "buy");
    const MINUTE: Duration = Duration::from_secs(60);

    fn key(byte: u8) -> EnvelopeKey {
        EnvelopeKey {
            id: [byte; 4],
            secret: [byte; 32],
        }
    }

    #[test]
    fn a_change_to_any_character_is_refused() {
        let keys = Keys::new(key(1), []);
        let sealed = keys.seal(HERE, MINUTE, &"swordfish").unwrap();
        assert_eq!(keys.open(HERE, &sealed), Ok("swordfish".to_owned()));
        for at in 0..sealed.len() {
            let mut altered = sealed.clone();
            altered.replace_range(at..=at, if &sealed[at..=at] == "2" { "3" } else { "2" });
            assert!(keys.open::<String>(HERE, &altered).is_err(), "{at}");
            assert!(keys.open::<String>(HERE, &sealed[..at]).is_err(), "{at}");
        }
    }

    #[test]
    fn it_opens_only_at_its_destination_and_before_its_expiry() {
        let keys = Keys::new(key(1), []);
        let sealed = keys.seal(HERE, MINUTE, &1).unwrap();
        for elsewhere in [
            Destination::Action("shop", "sell"),
            Destination::Action("shopb", "uy"),
            Destination::Stream("shop", "buy"),
            Destination::Caller("shop"),
        ] {
            assert_eq!(keys.open::<u8>(elsewhere, &sealed), Err(NotAuthentic));
        }
        let stale = keys.seal(HERE, Duration::ZERO, &1).unwrap();
        assert_eq!(keys.open::<u8>(HERE, &stale), Err(Expired));
    }

    #[test]
    fn an_old_key_opens_and_no_longer_seals() {
        let (before, after) = (Keys::new(key(1), []), Keys::new(key(2), [key(1)]));
        let old = before.seal(HERE, MINUTE, &1).unwrap();
        assert_eq!(after.open(HERE, &old), Ok(1));
        let new = after.seal(HERE, MINUTE, &1).unwrap();
        assert_eq!(before.open::<u8>(HERE, &new), Err(UnknownKey));
    }
}
