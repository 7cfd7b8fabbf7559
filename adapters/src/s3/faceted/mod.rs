//! Operations on a bucket that has the store's semantics.

mod change;
mod get;
mod list;
mod multipart;

use hyper::StatusCode;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::objects::FacetedBucket;

use super::call::Call;
use super::request_body::RequestBody;
use super::response::{Outcome, empty};
use trapeze_monitor_api::objects::Operation;

/// A `Faceted` carries out one call to a faceted bucket, in which each label has its own view of an object.
pub(super) struct Faceted<'a> {
    pub cx: &'a Context,
    pub bucket: FacetedBucket,
    pub call: Call,
}

impl Faceted<'_> {
    pub async fn perform(self, body: &mut RequestBody) -> Outcome {
        match self.call.operation {
            Operation::HeadBucket => Ok(empty(StatusCode::OK)),
            Operation::List => self.list().await,
            Operation::Get | Operation::Head => self.get().await,
            Operation::Put => self.put(body).await,
            Operation::Delete => self.delete().await,
            Operation::DeleteObjects => self.delete_many(body).await,
            Operation::CreateUpload => self.create_upload().await,
            Operation::UploadPart => self.upload_part(body).await,
            Operation::ListParts => self.list_parts().await,
            Operation::CompleteUpload => self.complete_upload(body).await,
            Operation::AbortUpload => self.abort_upload().await,
        }
    }
}
