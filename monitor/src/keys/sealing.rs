//! Keeps credentials encrypted in the database, each bound to a text that says whose they are.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A `SealingKey` holds the keys that encrypt credentials in the database. The first comes from the
/// deployment key, and the others, which only open, from its predecessors.
#[derive(Clone)]
pub struct SealingKey(pub Vec<[u8; 32]>);

impl SealingKey {
    /// Encrypts `secret`, bound to `context`. Returns the ciphertext, and then the nonce.
    pub(crate) fn seal(&self, context: &str, secret: &impl Serialize) -> Option<Vec<u8>> {
        let mut bytes = serde_json::to_vec(secret).ok()?;
        let nonce = cipher(self.0.first()?)?
            .seal_in_place_append_tag(Aad::from(context), &mut bytes)
            .ok()?;
        bytes.extend(nonce.as_ref());
        Some(bytes)
    }

    pub(crate) fn open<T: DeserializeOwned>(&self, context: &str, sealed: &[u8]) -> Option<T> {
        let (ciphertext, nonce) = sealed.split_last_chunk::<NONCE_LEN>()?;
        self.0.iter().find_map(|key| {
            let mut bytes = ciphertext.to_vec();
            let opened =
                cipher(key)?.open_in_place(Nonce::from(nonce), Aad::from(context), &mut bytes);
            serde_json::from_slice(opened.ok()?).ok()
        })
    }
}

fn cipher(key: &[u8]) -> Option<RandomizedNonceKey> {
    RandomizedNonceKey::new(&AES_256_GCM, key).ok()
}

impl std::fmt::Debug for SealingKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SealingKey(…)")
    }
}
