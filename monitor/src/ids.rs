//! Identifiers that are made from names.

use aws_lc_rs::digest::{SHA256, digest};

/// Hashes `parts` into an id. The same parts always give the same id, in every release.
pub(crate) fn stable_id(parts: &[&str]) -> String {
    let spelled = serde_json::json!(parts).to_string();
    hex::encode(digest(&SHA256, spelled.as_bytes()))
}
