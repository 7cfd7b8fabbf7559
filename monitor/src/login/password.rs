//! Passwords, which are kept as Argon2id hashes, and the names that go with them.

use anyhow::{Context, Result, ensure};
use argon2::password_hash::{Output, Salt, SaltString};
use argon2::{Argon2, Block, Params, PasswordHash, PasswordHasher, Version};

const MAX_NAME_BYTES: usize = 255;
/// At least this many blocks of memory are reserved for a hash. glibc gives a block of over 32 MB back to the
/// kernel when it is freed. Smaller ones pile up in its heaps. What is not touched takes no memory.
const LEAST_BLOCKS: usize = (33 << 20) / Block::SIZE;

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

/// Checks a password. With nothing `stored` it takes as long as for a wrong password.
pub(super) fn matches(password: &str, stored: Option<&str>) -> bool {
    match stored {
        Some(stored) => compare(password, stored).unwrap_or(false),
        None => {
            let _ = std::hint::black_box(compute(&Argon2::default(), password, &[0; 16]));
            false
        }
    }
}

fn compare(password: &str, stored: &str) -> Result<bool> {
    let stored = PasswordHash::new(stored)?;
    let version = stored.version.map(Version::try_from).transpose()?;
    let hasher = Argon2::new(
        stored.algorithm.try_into()?,
        version.unwrap_or_default(),
        Params::try_from(&stored)?,
    );
    let mut salt = [0; Salt::MAX_LENGTH];
    let salt = stored.salt.context("no salt")?.decode_b64(&mut salt)?;
    // Outputs are compared in constant time.
    Ok(Some(compute(&hasher, password, salt)?) == stored.hash)
}

fn compute(hasher: &Argon2<'_>, password: &str, salt: &[u8]) -> Result<Output> {
    let (blocks, length) = (hasher.params().block_count(), hasher.params().output_len());
    let mut memory = Vec::new();
    memory.try_reserve_exact(blocks.max(LEAST_BLOCKS))?;
    memory.resize(blocks, Block::default());
    let mut output = vec![0; length.unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    hasher.hash_password_into_with_memory(password.as_bytes(), salt, &mut output, memory)?;
    Ok(Output::new(&output)?)
}
