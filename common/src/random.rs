//! Random identifiers.

/// Returns 32 hexadecimal digits that say nothing of what else has been made.
pub fn random_id() -> Result<String, getrandom::Error> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map(|()| hex::encode(bytes))
}
