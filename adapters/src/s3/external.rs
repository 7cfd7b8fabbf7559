//! Operations on a real bucket that others use too.

use hyper::StatusCode;
use trapeze_monitor_api::objects::{BucketReply, BucketRequest, ExternalBucket, ObjectBody};

use super::call::{Call, Operation};
use super::intake::Intake;
use super::response::{self, Outcome, Response};

pub(super) async fn perform(bucket: ExternalBucket, call: Call, intake: &mut Intake) -> Outcome {
    if call.operation == Operation::CompleteUpload {
        intake.ignore_checksum();
    }
    let request = BucketRequest {
        method: call.method,
        key: call.key,
        query: call.query,
        headers: call.headers,
    };
    match bucket.send(request, intake).await? {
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
            response::acknowledge(intake.summary())
        }
        BucketReply::Accepted => Ok(response::empty(StatusCode::NO_CONTENT)),
    }
}
