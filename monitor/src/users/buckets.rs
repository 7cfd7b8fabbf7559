//! External buckets that belong to a user. Each has that user's label, and credentials of its own.

use serde::{Deserialize, Serialize};
use trapeze_policy::StoredLabel;

use crate::database::{Database, DatabaseError, Row};
use crate::keys::SealingKey;
use crate::sql;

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

/// A `Registered` describes a user's bucket that has been found by its name.
pub(crate) struct Registered {
    /// The bucket's user has this label.
    pub label: StoredLabel,
    /// This holds the bucket's location and credentials. It is `None` if no key of this deployment opens
    /// them.
    pub access: Option<Access>,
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

    pub(crate) async fn find(
        &self,
        name: &str,
        key: &SealingKey,
    ) -> Result<Option<Registered>, DatabaseError> {
        let select = sql!(
            "SELECT user_name, label, sealed FROM user_buckets JOIN users ON users.name = user_name WHERE user_buckets.name = ?",
            name,
        );
        let Some(row) = self.0.fetch(select).await?.pop() else {
            return Ok(None);
        };
        let (user, label, sealed) = read_registration(&row)?;
        Ok(Some(Registered {
            label: label.into(),
            access: key.open(&context(name, &user), &sealed),
        }))
    }

    /// Returns each bucket's name and its user's.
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

    /// Encrypts every bucket's credentials with the current key. Returns each name, and whether a key opened
    /// it.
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
                .open::<Access>(&context, &old)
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

    /// Removes a bucket, and says whether there was one.
    pub async fn remove(&self, name: &str) -> Result<bool, DatabaseError> {
        Ok(self
            .0
            .execute(sql!("DELETE FROM user_buckets WHERE name = ?", name))
            .await?
            > 0)
    }
}

/// Returns the text that binds credentials to their bucket and user. A bucket's name has no slash.
fn context(name: &str, user: &str) -> String {
    format!("{name}/{user}")
}

fn read_registration(row: &Row) -> Result<(String, String, Vec<u8>), DatabaseError> {
    Ok((row.text(0)?, row.text(1)?, row.bytes(2)?.into()))
}

impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Access")
            .field("bucket", &self.bucket)
            .finish_non_exhaustive()
    }
}
