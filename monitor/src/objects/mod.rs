//! Faceted buckets, which have the store's semantics: each object is a key of the store.

mod body;
mod error;
pub mod headers;
mod listing;
mod multipart;
mod object;
mod operation;
mod operator;
mod put;
mod reading;
mod writing;

use std::sync::Arc;

use trapeze_policy::{Bucket, BucketLocation};

use crate::context::{Context, Fault};
pub(crate) use body::spool;
pub use body::{BodyDigest, ObjectBody};
pub use error::{BodyError, ObjectError};
pub use listing::{Entry, Resume};
pub use multipart::Part;
pub use object::{Object, ObjectSummary, entity_tag};
pub use operation::Operation;
pub use operator::ObjectReader;
pub(crate) use operator::brought_home;
pub use put::Condition;
pub use reading::{ByteStream, Contents};

/// Every object's key in the store begins with this byte. No UTF-8 text has this byte, so objects are apart
/// from the store's own keys.
pub(crate) const FIRST_BYTE: u8 = 0xff;

/// A `FacetedBucket` serves one bucket, at whichever label the activation has when each request is made.
#[derive(Clone)]
pub struct FacetedBucket {
    cx: Arc<Context>,
    name: String,
    /// This real bucket holds the objects' bytes. With `None`, the database does.
    place: Option<BucketLocation>,
}

impl Context {
    /// Returns the faceted bucket that the policy has under this name, if any.
    pub fn faceted_bucket(self: &Arc<Self>, name: &str) -> Result<Option<FacetedBucket>, Fault> {
        self.check_running()?;
        Ok(match self.policy().buckets().get(name) {
            Some(Bucket::Faceted(place)) => Some(FacetedBucket {
                cx: self.clone(),
                name: name.into(),
                place: place.clone(),
            }),
            _ => None,
        })
    }
}

impl FacetedBucket {
    /// Returns the newest object under `key` that the activation may read.
    pub async fn get(&self, key: &str) -> Result<Object, ObjectError> {
        let value = self.cx.view()?.get_any(&self.store_key(key)).await?;
        let object = Object::decode(value.ok_or(ObjectError::NoSuchKey)?);
        let damaged = || {
            self.cx
                .unavailable(&"an object's record in the store is damaged")
        };
        Ok(object.ok_or_else(damaged)?)
    }

    fn store_key(&self, key: &str) -> Vec<u8> {
        store_key(&self.name, key)
    }
}

pub fn store_key(bucket: &str, key: &str) -> Vec<u8> {
    [&[FIRST_BYTE], bucket.as_bytes(), b"/", key.as_bytes()].concat()
}

/// Returns `BUCKET/KEY`, if the store's key is an object's.
pub fn object_name(store_key: &[u8]) -> Option<&[u8]> {
    store_key.strip_prefix(&[FIRST_BYTE])
}

/// Returns the size of the object that is this value of the store.
pub fn object_size(mut value: bytes::Bytes) -> Option<u64> {
    ObjectSummary::decode(&mut value).map(|summary| summary.size)
}

opaque_debug!(FacetedBucket);
