//! S3's own protocol, in front of faceted and external buckets. Signatures are ignored: the connection
//! says who is calling.

mod bucket;
mod call;
mod checksum;
mod chunked;
mod copy;
mod error;
mod external;
mod faceted;
mod request_body;
mod response;
mod xml;

use std::sync::Arc;

use hyper::Request;
use hyper::body::Incoming;
use trapeze_monitor_api::Context;

use call::Call;
use request_body::RequestBody;
pub(crate) use response::{Response, whole};

/// A connection to the AWS port has a buffer of this size. A request's head must fit, and larger reads make a
/// body quicker.
pub(crate) const BUFFER_BYTES: usize = 128 * 1024;

pub(crate) async fn answer(cx: &Arc<Context>, request: Request<Incoming>) -> Response {
    let (head, body) = request.into_parts();
    let mut body = RequestBody::from_client(body, &head.headers);
    let outcome = async {
        let call = Call::parse(head)?;
        if call.headers.contains_key(call::COPY_SOURCE) {
            return copy::copy(cx, call).await;
        }
        bucket::perform(cx, call, &mut body).await
    };
    match outcome.await {
        Ok(response) => response,
        Err(error) => {
            if error.is_for_the_operator() {
                cx.note(&format_args!("S3: {error}"));
            }
            body.discard().await;
            response::of_error(&error)
        }
    }
}
