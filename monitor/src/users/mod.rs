//! The user database: who may log in with a password, and which grants each user has.

mod buckets;
mod erase;
mod grants;
mod holder;
mod logins;
mod records;

use trapeze_common::clock::now;
use trapeze_policy::{Login, StoredLabel};

use crate::database::{Database, DatabaseError, Row, Statement};
use crate::sql;
pub use buckets::{Access, RegisterError, UserBuckets};
pub use grants::{GrantChange, StoredGrant, record_erasure};
pub use holder::{Holder, HolderError};

#[derive(Debug, Clone)]
pub struct Users(pub Database);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct User {
    pub name: String,
    /// The user's label is checked against the policy at each login. In edition 2 it is their first grant, or
    /// empty.
    pub label: StoredLabel,
    pub email: Option<String>,
    /// The password's hash is kept as a PHC string.
    pub password_hash: String,
}

#[derive(Debug, thiserror::Error)]
pub enum AddError {
    #[error("there is a user with this name already")]
    NameTaken,
    #[error("another user has this email address")]
    EmailTaken,
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

impl User {
    /// Returns the login that the user's password gives now, in edition 2.
    pub(crate) fn login(self) -> Login {
        Login {
            id: Some(self.name),
            email: self.email,
            issued: now(),
            ..Login::default()
        }
    }
}

impl Users {
    pub async fn add(&self, user: &User) -> Result<(), AddError> {
        let email_key = user.email.as_deref().map(str::to_ascii_lowercase);
        let insert = sql!(
            "INSERT INTO users (name, label, email, email_key, password_hash) VALUES (?, ?, ?, ?, ?)",
            &*user.name,
            &user.label,
            user.email.as_deref(),
            email_key.as_deref(),
            &*user.password_hash,
        );
        match self.0.execute(insert).await {
            Ok(_) => Ok(()),
            Err(error) if error.is_duplicate() => {
                let same_name = self.find(&user.name).await?;
                Err(same_name.map_or(AddError::EmailTaken, |_| AddError::NameTaken))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub async fn find(&self, name: &str) -> Result<Option<User>, DatabaseError> {
        Ok(self.select(sql!("WHERE name = ?", name)).await?.pop())
    }

    /// Finds the user who has this email address. ASCII letters match in either case.
    pub async fn find_by_email(&self, address: &str) -> Result<Option<User>, DatabaseError> {
        let key = address.to_ascii_lowercase();
        Ok(self.select(sql!("WHERE email_key = ?", &*key)).await?.pop())
    }

    pub async fn list(&self) -> Result<Vec<User>, DatabaseError> {
        self.select(sql!("ORDER BY name")).await
    }

    /// Deletes a user who was added for a test, and leaves no record of that.
    pub async fn forget(&self, name: &str) -> Result<u64, DatabaseError> {
        self.0
            .execute(sql!("DELETE FROM users WHERE name = ?", name))
            .await
    }

    /// Removes a user, and says whether there was one. Their buckets and their grants are forgotten with
    /// them, and their tokens stop working. An issuer's user is shut out even if they have not logged in yet.
    /// An address stands for every user who is known to have it.
    pub async fn remove(&self, holder: &Holder) -> Result<bool, DatabaseError> {
        let aliases = self.aliases(holder).await?;
        let (mut lease, mut removed) = (self.0.transaction().await?, 0);
        // A later grant to the address lets these accounts in again.
        let cause = holder.as_address().map_or("", |_| holder.as_str());
        for alias in &aliases {
            let name = alias.as_str();
            for change in [
                "DELETE FROM user_buckets WHERE user_name = ?",
                "DELETE FROM users WHERE name = ?",
                "DELETE FROM logins WHERE account = ? AND label = ''",
                // These rows grant nothing. They say which tenants' exports must carry the removal.
                "UPDATE logins SET expires = 0, email = NULL, email_key = NULL WHERE account = ? AND expires > 0",
                "DELETE FROM addresses WHERE account = ?",
                "DELETE FROM grants WHERE holder = ? AND is_held = 1 AND label <> ''",
            ] {
                removed += lease.execute(sql!(change, name)).await?;
            }
            if alias.as_address().is_none() && (removed > 0 || !alias.is_name()) {
                grants::record(&mut lease, [name, "", cause], GrantChange::Revoke).await?;
            }
        }
        lease.commit().await.map(|()| removed > 0)
    }

    async fn select(&self, which: Statement<'_>) -> Result<Vec<User>, DatabaseError> {
        let select = sql!("SELECT name, label, email, password_hash FROM users ").then(which);
        self.0.fetch(select).await?.iter().map(read_user).collect()
    }
}

fn read_user(row: &Row) -> Result<User, DatabaseError> {
    Ok(User {
        name: row.text(0)?,
        label: row.label(1)?,
        email: row.optional_text(2)?,
        password_hash: row.text(3)?,
    })
}
