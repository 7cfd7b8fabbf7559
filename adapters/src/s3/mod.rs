//! S3's own protocol, in front of faceted and external buckets. Signatures are ignored: the connection
//! says who is calling.

mod blobs;
mod call;
mod checksum;
mod chunked;
mod copy;
mod error;
mod external;
mod faceted;
mod intake;
pub mod registered;
mod remote;
mod unanswered;
mod xml;

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::{Request, StatusCode};
use trapeze_policy::Bucket;

use crate::aws::Aws;
use crate::shim::{Fault, Session};
use call::Call;
use error::S3Error;
use external::External;
use faceted::Faceted;
pub use faceted::{object_name, object_size, store_key};
use intake::Intake;
use remote::Remote;
pub(crate) use unanswered::{Allowance, send_again};

pub(crate) const PORT: u16 = 7412;
/// A head must fit, and larger reads make a body quicker.
pub(crate) const BUFFER_BYTES: usize = 128 * 1024;

type Body = UnsyncBoxBody<Bytes, S3Error>;
pub(crate) type Response = hyper::Response<Body>;
type Outcome<T = Response> = Result<T, S3Error>;

#[derive(Debug)]
pub(crate) struct Service {
    aws: Aws,
    /// For bodies on their way to a real bucket.
    spool_folder: PathBuf,
    sealing_key: Option<registered::SealingKey>,
    collector: blobs::Collector,
}

impl Service {
    pub fn new(spool_folder: PathBuf, sealing_key: Option<registered::SealingKey>) -> Self {
        Self {
            aws: Aws::default(),
            spool_folder,
            sealing_key,
            collector: blobs::Collector::default(),
        }
    }
}

/// With an address for a host, the SDKs put the bucket in the path.
pub(crate) fn variables() -> [(&'static str, String); 6] {
    const PLACEHOLDER: &str = "trapeze";
    [
        ("AWS_ACCESS_KEY_ID", PLACEHOLDER.into()),
        ("AWS_SECRET_ACCESS_KEY", PLACEHOLDER.into()),
        ("AWS_REGION", "us-east-1".into()),
        ("AWS_DEFAULT_REGION", "us-east-1".into()),
        ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{PORT}")),
        ("AWS_EC2_METADATA_DISABLED", "true".into()),
    ]
}

pub(crate) async fn answer(session: &Arc<Session>, request: Request<Incoming>) -> Response {
    let (head, body) = request.into_parts();
    let mut intake = Intake::from_client(body, &head.headers);
    let outcome = async {
        let call = Call::parse(head)?;
        if call.headers.contains_key(copy::SOURCE) {
            return copy::copy(session, call).await;
        }
        perform(session, call, &mut intake).await
    };
    match outcome.await {
        Ok(response) => response,
        Err(error) => {
            if error.is_for_the_operator() {
                session.note(&format_args!("S3: {error}"));
            }
            intake.discard().await;
            error.into_response()
        }
    }
}

async fn perform(session: &Arc<Session>, call: Call, intake: &mut Intake) -> Outcome {
    session.label()?;
    if let Some(Bucket::Faceted(place)) = session.policy().buckets().get(&call.bucket) {
        let faceted = Faceted {
            session: session.clone(),
            place: place.clone(),
            call,
        };
        return faceted.perform(intake).await;
    }
    let name = &call.bucket;
    let external = External::find(session, name).await?.ok_or_else(|| {
        let text = format!("the policy has no bucket {name:?}; declare it with [buckets.NAME]");
        S3Error::new(404, "NoSuchBucket", text)
    })?;
    external.perform(session, call, intake).await
}

pub(crate) fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into())
        .map_err(|never| match never {})
        .boxed_unsync()
}

fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(whole(""));
    *response.status_mut() = status;
    response
}

fn unavailable(session: &Session, cause: impl std::fmt::Display) -> S3Error {
    let fault: Fault = session.unavailable(&cause);
    fault.into()
}
