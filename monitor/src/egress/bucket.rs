//! Requests from an activation to an external bucket.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::stream;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, StatusCode};
use tokio::sync::mpsc;
use trapeze_policy::{Access, ExchangePermit, Label, NameSpace, SendPermit};

use super::bucket_directory::{self, LabelledBucket};
use super::one_way::{self, OneWayRequest};
use crate::clients::aws::{self, AwsError};
use crate::clients::s3::{self, BucketError, OwnedS3Request};
use crate::context::{ChannelKind, Context, Fault};
use crate::objects::{self, ByteStream, ObjectBody, ObjectError, Operation, headers};

const CONDITIONS: [&str; 4] = [
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-unmodified-since",
];
const ALSO_SENT: [&str; 6] = [
    "range",
    "x-amz-acl",
    "x-amz-checksum-algorithm",
    "x-amz-checksum-mode",
    "x-amz-checksum-type",
    "x-amz-storage-class",
];
const ALSO_RETURNED: [&str; 7] = [
    "accept-ranges",
    "content-length",
    "content-range",
    "etag",
    "last-modified",
    "x-amz-checksum-type",
    "x-amz-storage-class",
];

/// A one-way write takes at least this much of the budget, and at most `GREATEST_COST`. A write counts as the
/// memory that it holds, and the rest of a larger body is in a file.
const LEAST_COST: u64 = 16 * 1024;
const GREATEST_COST: u64 = 256 * 1024;

/// An `ExternalBucket` stands for a real bucket that an activation has named. Each request to it is decided
/// on by itself.
pub struct ExternalBucket {
    cx: Arc<Context>,
    bucket: LabelledBucket,
}

/// A `BucketRequest` holds a request without its body. Only the headers that are known to be harmless are
/// passed on.
#[derive(Debug)]
pub struct BucketRequest {
    pub method: Method,
    pub key: String,
    pub query: BTreeMap<String, String>,
    pub headers: HeaderMap,
}

pub enum BucketReply {
    Answered {
        status: StatusCode,
        headers: HeaderMap,
        body: ByteStream,
    },
    Refused(BucketError),
    /// The writer is below the bucket's label, so the write is one-way.
    Accepted,
}

impl Context {
    /// Returns the external bucket that has this name, if any.
    pub async fn external_bucket(
        self: &Arc<Self>,
        name: &str,
    ) -> Result<Option<ExternalBucket>, Fault> {
        self.check_running()?;
        let found = bucket_directory::find(self, name).await?;
        let cx = self.clone();
        Ok(found.map(|bucket| ExternalBucket { cx, bucket }))
    }
}

impl ExternalBucket {
    /// Sends the request, if the label that the activation has when its body ends may flow to the bucket.
    pub async fn send(
        self,
        request: BucketRequest,
        body: &mut impl ObjectBody,
    ) -> Result<BucketReply, ObjectError> {
        let Self { cx, bucket } = self;
        // This spares reading a body that would be refused.
        decide(&cx, &cx.label()?, bucket.clone())?;
        // A URL loses such parts on its way, and `..` would then name another bucket.
        if request
            .key
            .split('/')
            .any(|part| part == "." || part == "..")
        {
            return Err(ObjectError::UnsafeKey);
        }
        let operation = request.operation()?;
        let needs_reply = request.needs_reply(operation);
        let request = request.complete(&cx, operation, body).await?;
        let sending = cx.at_a_fixed_label(|cx, label| async move {
            if operation.is_write() {
                cx.check_writer(&label, NameSpace::Bucket(&bucket.name))?;
            }
            match decide(&cx, &label, bucket)?.access() {
                Access::Exchange(permit) => exchange(cx, permit, request).await,
                Access::OneWay(_, why) if needs_reply => Err(cx.refuse(ChannelKind::S3, why)),
                Access::OneWay(permit, _) => send_one_way(&cx, permit, request).await,
            }
        });
        Ok(sending.await?)
    }
}

impl BucketRequest {
    fn operation(&self) -> Result<Operation, Fault> {
        let is_private = self
            .headers
            .get_all("x-amz-acl")
            .iter()
            .all(headers::is_private_acl);
        let operation = Operation::of(&self.method, &self.key, &self.query).filter(|_| is_private);
        operation.ok_or_else(|| Fault::Invalid("Trapeze does not support this request".into()))
    }

    /// Says whether the request is of no use without the bucket's reply. Only a plain put or delete has an
    /// answer that can be made without the bucket.
    fn needs_reply(&self, operation: Operation) -> bool {
        !matches!(operation, Operation::Put | Operation::Delete)
            || CONDITIONS
                .iter()
                .any(|name| self.headers.contains_key(*name))
    }

    async fn complete(
        self,
        cx: &Context,
        operation: Operation,
        body: &mut impl ObjectBody,
    ) -> Result<OwnedS3Request, ObjectError> {
        let is_completion = operation == Operation::CompleteUpload;
        let mut kept = only(&self.headers, |name| {
            let name = name.as_str();
            CONDITIONS.contains(&name)
                || ALSO_SENT.contains(&name)
                || is_completion && headers::is_checksum(name)
        });
        kept.extend(headers::descriptive(&self.headers));
        let spool = objects::spool(cx, body).await?;
        let has_body = matches!(self.method, Method::PUT | Method::POST);
        if has_body && operation != Operation::CreateUpload {
            body.digest().add_md5(&mut kept);
        }
        let checksum = body
            .digest()
            .checksum
            .iter()
            .filter(|(name, _)| headers::is_checksum(name));
        kept.extend(checksum.filter_map(|(name, value)| {
            HeaderName::try_from(name)
                .ok()
                .zip(HeaderValue::try_from(value).ok())
        }));
        Ok(OwnedS3Request {
            method: self.method,
            key: self.key,
            query: self.query,
            headers: kept,
            body: has_body.then(|| spool.into()),
        })
    }
}

fn decide(
    cx: &Context,
    label: &Label,
    bucket: LabelledBucket,
) -> Result<SendPermit<LabelledBucket>, Fault> {
    let permit = cx.policy().send(label, bucket);
    permit.map_err(|denied| cx.refuse(ChannelKind::S3, denied))
}

async fn exchange(
    cx: Arc<Context>,
    permit: ExchangePermit<LabelledBucket>,
    request: OwnedS3Request,
) -> Result<BucketReply, Fault> {
    let (remote, request) = (&permit.to().remote, request.borrowed());
    let timeout = cx.start_timeout(request.time_to_send());
    let reply = cx
        .attempt_within(timeout, remote.send(&cx.monitor().aws, request))
        .await?;
    let status = reply.status();
    if !status.is_success() && status != StatusCode::NOT_MODIFIED {
        let reading = async { Ok::<_, AwsError>(s3::read_error(reply).await) };
        let error = cx.attempt(reading).await?;
        // A redirect means that the policy has the wrong region.
        if aws::is_transient(status) || status.is_redirection() {
            let (name, code) = (remote.name(), error.code);
            return Err(cx.unavailable(&format_args!(
                "the bucket {name:?} answered {status} {code}"
            )));
        }
        return Ok(BucketReply::Refused(error));
    }
    let headers = only(reply.headers(), |name| {
        headers::is_descriptive(name)
            || headers::is_checksum(name.as_str())
            || ALSO_RETURNED.contains(&name.as_str())
    });
    let body = relay(cx, permit, reply);
    Ok(BucketReply::Answered {
        status,
        headers,
        body,
    })
}

async fn send_one_way(
    cx: &Arc<Context>,
    permit: SendPermit<LabelledBucket>,
    request: OwnedS3Request,
) -> Result<BucketReply, Fault> {
    let size = request.body.as_ref().map_or(0, |body| body.len());
    let cost = size.clamp(LEAST_COST, GREATEST_COST) as u32;
    let limit = "an activation may make 32 large or 512 small writes to buckets above its label";
    let room = cx.budgets.one_way_buckets.bytes.try_acquire_many(cost);
    room.map_err(|_| Fault::Invalid(limit.into()))?.forget();
    one_way::accept(cx, OneWayRequest::Bucket(permit.into(), request.into())).await?;
    Ok(BucketReply::Accepted)
}

fn only(headers: &HeaderMap, is_kept: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    let kept = headers.iter().filter(|(name, _)| is_kept(name));
    kept.map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

/// Streams a reply's body. The bucket can see how far its reply is read, so the reply is cut off at a raise
/// past its label.
fn relay(
    cx: Arc<Context>,
    permit: ExchangePermit<LabelledBucket>,
    mut reply: reqwest::Response,
) -> ByteStream {
    let (sender, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        let pump = async {
            while let Some(piece) = cx
                .attempt(async { reply.chunk().await.map_err(AwsError::from) })
                .await?
            {
                if sender.send(Ok(piece)).await.is_err() {
                    break;
                }
            }
            Ok(())
        };
        let outcome: Result<(), Fault> = tokio::select! {
            biased;
            denied = cx.raised_past(&*permit) => Err(cx.refuse(ChannelKind::S3, denied)),
            () = sender.closed() => Ok(()),
            outcome = pump => outcome,
        };
        drop(reply);
        if let Err(fault) = outcome {
            // Nobody may be reading any more.
            let _ = sender.send(Err(fault)).await;
        }
    });
    Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context)))
}

opaque_debug!(BucketReply);

opaque_debug!(ExternalBucket);
