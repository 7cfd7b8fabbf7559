//! The names of keys and objects, as the operator gives them and as they are shown.

use trapeze_monitor::objects;

/// Returns the store's key for a key, or for an object in a faceted bucket.
pub fn store_key(bucket: Option<&str>, key: &str) -> Vec<u8> {
    bucket.map_or_else(|| key.into(), |bucket| objects::store_key(bucket, key))
}

/// Describes a key or an object for the operator. Code has chosen the name, so it is quoted.
pub fn name_of(key: &[u8]) -> String {
    match objects::object_name(key) {
        Some(name) => format!("the object {:?}", String::from_utf8_lossy(name)),
        None => format!("{:?}", String::from_utf8_lossy(key)),
    }
}
