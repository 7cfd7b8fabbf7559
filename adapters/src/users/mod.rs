//! The user database: who may log in with a password, and at which label.

use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use crate::database::{Database, DatabaseError};

#[derive(Debug, Clone)]
pub struct Users(pub Database);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct User {
    pub name: String,
    /// As text: it is checked against the policy at each login.
    pub label: String,
    pub email: Option<String>,
    /// A PHC string.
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

impl Users {
    pub async fn add(&self, user: &User) -> Result<(), AddError> {
        let insert = sqlx::query(
            "INSERT INTO users (name, label, email, password_hash) VALUES (?, ?, ?, ?)",
        );
        let insert = insert.bind(&user.name).bind(&user.label).bind(&user.email);
        match insert
            .bind(&user.password_hash)
            .execute(self.0.pool().await?)
            .await
        {
            Ok(_) => Ok(()),
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                let same_name = self.find(&user.name).await?;
                Err(same_name.map_or(AddError::EmailTaken, |_| AddError::NameTaken))
            }
            Err(error) => Err(DatabaseError::from(error).into()),
        }
    }

    pub async fn find(&self, name: &str) -> Result<Option<User>, DatabaseError> {
        let query = sqlx::query("SELECT * FROM users WHERE name = ?").bind(name);
        Ok(query
            .try_map(read_user)
            .fetch_optional(self.0.pool().await?)
            .await?)
    }

    pub async fn list(&self) -> Result<Vec<User>, DatabaseError> {
        let query = sqlx::query("SELECT * FROM users ORDER BY name");
        Ok(query
            .try_map(read_user)
            .fetch_all(self.0.pool().await?)
            .await?)
    }

    /// Whether there was such a user.
    pub async fn remove(&self, name: &str) -> Result<bool, DatabaseError> {
        let query = sqlx::query("DELETE FROM users WHERE name = ?").bind(name);
        Ok(query.execute(self.0.pool().await?).await?.rows_affected() > 0)
    }
}

fn read_user(row: SqliteRow) -> Result<User, sqlx::Error> {
    Ok(User {
        name: row.try_get("name")?,
        label: row.try_get("label")?,
        email: row.try_get("email")?,
        password_hash: row.try_get("password_hash")?,
    })
}
