//! A bucket with the store's semantics: each object is a key of the store.

mod get;
mod list;
mod multipart;
mod object;
mod write;

use std::sync::Arc;

use hyper::StatusCode;
use trapeze_policy::Place;

use super::call::{Call, Operation};
use super::intake::Intake;
use super::{Outcome, empty};
use crate::shim::Session;

/// No UTF-8 text has it, so objects are apart from the store's own keys.
const FIRST_BYTE: u8 = 0xff;

/// One call to such a bucket.
pub(super) struct Faceted {
    pub session: Arc<Session>,
    pub place: Option<Place>,
    pub call: Call,
}

impl Faceted {
    pub async fn perform(self, intake: &mut Intake) -> Outcome {
        match self.call.operation {
            Operation::HeadBucket => Ok(empty(StatusCode::OK)),
            Operation::List => self.list().await,
            Operation::Get | Operation::Head => self.get().await,
            Operation::Put => self.put(intake).await,
            Operation::Delete => self.delete().await,
            Operation::DeleteObjects => self.delete_many(intake).await,
            Operation::CreateUpload => self.create_upload().await,
            Operation::UploadPart => self.upload_part(intake).await,
            Operation::ListParts => self.list_parts().await,
            Operation::CompleteUpload => self.complete_upload(intake).await,
            Operation::AbortUpload => self.abort_upload().await,
        }
    }

    fn store_key(&self, key: &str) -> Vec<u8> {
        store_key(&self.call.bucket, key)
    }
}

pub fn store_key(bucket: &str, key: &str) -> Vec<u8> {
    [&[FIRST_BYTE], bucket.as_bytes(), b"/", key.as_bytes()].concat()
}

/// `BUCKET/KEY`, if the store's key is an object's.
pub fn object_name(store_key: &[u8]) -> Option<&[u8]> {
    store_key.strip_prefix(&[FIRST_BYTE])
}

/// Of the object that is this value of the store.
pub fn object_size(mut value: bytes::Bytes) -> Option<u64> {
    object::Outline::decode(&mut value).map(|outline| outline.size)
}
