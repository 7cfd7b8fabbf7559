//! HTTP Basic logins against the user database. Passwords are kept as Argon2id hashes.

use anyhow::{Result, ensure};
use argon2::password_hash::SaltString;
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use trapeze_adapters::users::Users;

use super::Rejection;

const MAX_NAME_BYTES: usize = 255;

pub fn hash(password: &str) -> Result<String> {
    let mut salt = [0; 16];
    aws_lc_rs::rand::fill(&mut salt)?;
    let salt = SaltString::encode_b64(&salt)?;
    let hashed = Argon2::default().hash_password(password.as_bytes(), &salt)?;
    Ok(hashed.to_string())
}

/// Fails for a name that could not be sent in a Basic header, or told from another in a list.
pub fn check_user_name(name: &str) -> Result<()> {
    ensure!(
        (1..=MAX_NAME_BYTES).contains(&name.len()),
        "a user name must have 1 to {MAX_NAME_BYTES} bytes"
    );
    ensure!(
        !name.contains(':'),
        "a user name cannot hold a colon, which ends the name in a Basic login"
    );
    ensure!(
        !name.contains(char::is_control) && name.trim() == name,
        "a user name cannot hold control characters, or begin or end with a space"
    );
    Ok(())
}

/// The user's label, as text.
pub(super) async fn verify(users: &Users, credentials: &str) -> Result<String, Rejection> {
    let decoded = BASE64_STANDARD.decode(credentials).ok();
    let text = decoded.and_then(|bytes| String::from_utf8(bytes).ok());
    let (name, password) = text
        .as_deref()
        .and_then(|text| text.split_once(':'))
        .ok_or(Rejection::Malformed)?;
    let unavailable = |cause: &dyn ToString| Rejection::Unavailable(cause.to_string());
    let user = users.find(name).await.map_err(|e| unavailable(&e))?;
    let password = password.to_owned();
    let check = move || match user {
        Some(user) => matches(&password, &user.password_hash).then_some(user.label),
        // An unknown name takes as long as a wrong password.
        None => hash(&password).ok().and(None),
    };
    let label = tokio::task::spawn_blocking(check).await;
    label
        .map_err(|e| unavailable(&e))?
        .ok_or(Rejection::Password)
}

fn matches(password: &str, stored: &str) -> bool {
    PasswordHash::new(stored)
        .and_then(|stored| Argon2::default().verify_password(password.as_bytes(), &stored))
        .is_ok()
}
