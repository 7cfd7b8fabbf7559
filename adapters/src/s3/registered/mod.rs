//! External buckets that belong to a user. Each has that user's label, and credentials of its own.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use serde::{Deserialize, Serialize};
use trapeze_policy::Place;

use super::{External, Outcome, Remote, unavailable};
use crate::aws::Credentials;
use crate::database::{Database, DatabaseError, Row};
use crate::shim::Session;
use crate::sql;

/// Encrypts credentials in the database. The first comes from the deployment key, and the others, which
/// only open, from its predecessors.
#[derive(Clone)]
pub struct SealingKey(pub Vec<[u8; 32]>);

#[derive(Serialize, Deserialize)]
pub struct Access {
    pub bucket: String,
    pub region: Option<String>,
    pub endpoint: Option<String>,
    pub access_key_id: String,
    pub secret_access_key: String,
}

#[derive(Debug, thiserror::Error)]
pub enum RegisterError {
    #[error("there is no such user")]
    NoUser,
    #[error("a bucket with this name is registered already")]
    NameTaken,
    #[error("its credentials cannot be encrypted")]
    Sealing,
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

#[derive(Debug, Clone)]
pub struct UserBuckets(pub Database);

impl UserBuckets {
    pub async fn add(
        &self,
        name: &str,
        user: &str,
        access: &Access,
        key: &SealingKey,
    ) -> Result<(), RegisterError> {
        let sealed = key
            .seal(&context(name, user), access)
            .ok_or(RegisterError::Sealing)?;
        let insert = sql!(
            "INSERT INTO user_buckets (name, sealed, user_name) SELECT ?, ?, name FROM users WHERE name = ?",
            name,
            &*sealed,
            user,
        );
        match self.0.execute(insert).await {
            Ok(0) => Err(RegisterError::NoUser),
            Ok(_) => Ok(()),
            Err(error) if error.is_duplicate() => Err(RegisterError::NameTaken),
            Err(error) => Err(error.into()),
        }
    }

    /// Each bucket's name and its user's.
    pub async fn list(&self) -> Result<Vec<(String, String)>, DatabaseError> {
        let rows = self
            .0
            .fetch(sql!(
                "SELECT name, user_name FROM user_buckets ORDER BY name"
            ))
            .await?;
        rows.iter()
            .map(|row| Ok((row.text(0)?, row.text(1)?)))
            .collect()
    }

    /// Encrypts every bucket's credentials with the current key. Gives each name, and whether a key opened it.
    pub async fn reseal(&self, key: &SealingKey) -> Result<Vec<(String, bool)>, DatabaseError> {
        let mut outcomes = Vec::new();
        for row in self
            .0
            .fetch(sql!(
                "SELECT name, user_name, sealed FROM user_buckets ORDER BY name"
            ))
            .await?
        {
            let (name, user, old) = read_registration(&row)?;
            let context = context(&name, &user);
            let new = key
                .open(&context, &old)
                .and_then(|access| key.seal(&context, &access));
            if let Some(new) = &new {
                let update = sql!(
                    "UPDATE user_buckets SET sealed = ? WHERE name = ? AND sealed = ?",
                    &**new,
                    &*name,
                    &*old
                );
                self.0.execute(update).await?;
            }
            outcomes.push((name, new.is_some()));
        }
        Ok(outcomes)
    }

    /// Whether there was such a bucket.
    pub async fn remove(&self, name: &str) -> Result<bool, DatabaseError> {
        Ok(self
            .0
            .execute(sql!("DELETE FROM user_buckets WHERE name = ?", name))
            .await?
            > 0)
    }
}

pub(super) async fn find(session: &Session, name: &str) -> Outcome<Option<External>> {
    let Some(key) = &session.services().s3.sealing_key else {
        return Ok(None);
    };
    let select = sql!(
        "SELECT user_name, label, sealed FROM user_buckets JOIN users ON users.name = user_name WHERE user_buckets.name = ?",
        name,
    );
    let found = async {
        let rows = session.store().0.fetch(select).await?;
        rows.first().map(read_registration).transpose()
    };
    let Some((user, label, sealed)) = session.attempt(found).await? else {
        return Ok(None);
    };
    let unusable = |why| {
        unavailable(
            session,
            format_args!("the bucket {name:?} cannot be used: {why}"),
        )
    };
    let label = session
        .policy()
        .label(&label)
        .map_err(|_| unusable("its user's label is not in the policy"))?;
    let access = key.open(&context(name, &user), &sealed);
    let access = access.ok_or_else(|| unusable("it was registered with another TRAPEZE_KEY"))?;
    let place = Place {
        bucket: access.bucket,
        region: access.region,
        endpoint: access.endpoint,
    };
    let credentials = Credentials::new(
        access.access_key_id,
        access.secret_access_key,
        None,
        None,
        "registered",
    );
    Ok(Some(External {
        remote: Remote::new(place, Some(credentials)),
        label,
    }))
}

fn read_registration(row: &Row) -> Result<(String, String, Vec<u8>), DatabaseError> {
    Ok((row.text(0)?, row.text(1)?, row.bytes(2)?.into()))
}

/// A bucket's name has no slash.
fn context(name: &str, user: &str) -> String {
    format!("{name}/{user}")
}

impl SealingKey {
    /// The ciphertext, and then the nonce.
    fn seal(&self, context: &str, access: &Access) -> Option<Vec<u8>> {
        let mut bytes = serde_json::to_vec(access).ok()?;
        let nonce = cipher(self.0.first()?)?
            .seal_in_place_append_tag(Aad::from(context), &mut bytes)
            .ok()?;
        bytes.extend(nonce.as_ref());
        Some(bytes)
    }

    fn open(&self, context: &str, sealed: &[u8]) -> Option<Access> {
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

impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Access")
            .field("bucket", &self.bucket)
            .finish_non_exhaustive()
    }
}
