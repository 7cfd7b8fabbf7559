//! Takes an operation to the bucket that it names.

use std::sync::Arc;

use trapeze_monitor_api::Context;

use super::call::Call;
use super::error::S3Error;
use super::external;
use super::faceted::Faceted;
use super::request_body::RequestBody;
use super::response::Outcome;

pub(super) async fn perform(cx: &Arc<Context>, call: Call, body: &mut RequestBody) -> Outcome {
    let name = &call.bucket;
    if let Some(bucket) = cx.faceted_bucket(name)? {
        return Faceted { cx, bucket, call }.perform(body).await;
    }
    let bucket = cx.external_bucket(name).await?.ok_or_else(|| {
        let text = format!("the policy has no bucket {name:?}; declare it with [buckets.NAME]");
        S3Error::new(404, "NoSuchBucket", text)
    })?;
    external::perform(bucket, call, body).await
}
