//! The buckets that a policy declares, and the rules for their names.

use crate::Label;

/// A `Bucket` describes a bucket that the policy declares, and that actions may therefore name.
#[derive(Debug, Clone)]
pub enum Bucket {
    /// The bucket has the store's semantics, so each label has its own view of an object. The objects' bytes
    /// are in the store's database, or in the real bucket given.
    Faceted(Option<BucketLocation>),
    /// The bucket is a real one that others use too. It is a channel, and all that is in it has one label.
    External(BucketLocation, Label),
}

/// A `BucketLocation` says where a real S3 bucket is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BucketLocation {
    pub bucket: String,
    pub region: Option<String>,
    /// This gives the URL of the server, if that is not AWS.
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
