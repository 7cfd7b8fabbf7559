//! Operations on a real bucket that others use too.

use hyper::StatusCode;
use trapeze_monitor_api::objects::{BucketReply, BucketRequest, ExternalBucket, ObjectBody};

use super::call::Call;
use super::request_body::RequestBody;
use super::response::{self, Outcome, Response};
use trapeze_monitor_api::objects::Operation;

pub(super) async fn perform(bucket: ExternalBucket, call: Call, body: &mut RequestBody) -> Outcome {
    if call.operation == Operation::CompleteUpload {
        body.ignore_checksum();
    }
    let request = BucketRequest {
        method: call.method,
        key: call.key,
        query: call.query,
        headers: call.headers,
    };
    match bucket.send(request, body).await? {
        BucketReply::Answered {
            status,
            headers,
            body,
        } => {
            let mut response = Response::new(response::streamed(body));
            (*response.status_mut(), *response.headers_mut()) = (status, headers);
            Ok(response)
        }
        BucketReply::Refused(error) => Err(error.into()),
        BucketReply::Accepted if call.operation == Operation::Put => {
            response::acknowledge(body.digest())
        }
        BucketReply::Accepted => Ok(response::empty(StatusCode::NO_CONTENT)),
    }
}
