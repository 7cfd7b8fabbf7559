//! The buckets that a policy declares, and the rules for their names.

use crate::Label;

/// A bucket that actions may name.
#[derive(Debug, Clone)]
pub enum Bucket {
    /// A bucket with the store's semantics, in which each label has its own view of an object. The objects'
    /// bytes are in the store's database, or in the real bucket given.
    Faceted(Option<BucketLocation>),
    /// A bucket that others use too. It is a channel, and all that is in it has one label.
    External(BucketLocation, Label),
}

/// A real S3 bucket.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BucketLocation {
    pub bucket: String,
    pub region: Option<String>,
    /// The URL of the server, if that is not AWS.
    pub endpoint: Option<String>,
}

pub const BUCKET_NAME_RULE: &str = "a bucket's name has 3 to 63 lower-case letters, digits, dots and hyphens, and begins and ends with a letter or digit";

pub fn is_bucket_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    (3..=63).contains(&name.len())
        && name.starts_with(is_plain)
        && name.ends_with(is_plain)
        && name.chars().all(|c| is_plain(c) || c == '.' || c == '-')
}

/// Says whether `name` is safe as a region's name, which becomes part of a host name.
pub fn is_region_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
}
