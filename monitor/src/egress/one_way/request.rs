//! A one-way request with its permit: how it is sent, stored, and read back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request};
use tokio::time::Instant;
use trapeze_common::clock::timeout_excluding_pauses;
use trapeze_policy::{HttpCall, Origin, RequestPermit, Scheme, SendPermit};

use crate::clients::aws::Spool;
use crate::clients::s3::OwnedS3Request;
use crate::context::{Context, OneWayBudget};
use crate::egress::bucket_directory::{self, LabelledBucket};
use crate::egress::http_error::HttpError;
use crate::egress::{added_headers, overrides};
use crate::queue::journal::{Contents, Head, JournalError, StorableRequest, To};

/// Reading this much of a reply lets a server finish in the ordinary way.
const REPLY_BYTES: usize = 64 * 1024;

pub(crate) enum OneWayRequest {
    /// The request lacks the policy's headers until it is sent, so no secret is stored with it.
    Http(Box<RequestPermit>, Box<Request<Bytes>>),
    Bucket(Box<SendPermit<LabelledBucket>>, Box<OwnedS3Request>),
}

/// A `NotifyingBody` calls `on_sent` when it is dropped. The connection drops it once it has written all of
/// the body.
struct NotifyingBody<OnSent: Fn()> {
    body: Bytes,
    on_sent: OnSent,
}

impl<OnSent: Fn()> AsRef<[u8]> for NotifyingBody<OnSent> {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

impl<OnSent: Fn()> Drop for NotifyingBody<OnSent> {
    fn drop(&mut self) {
        (self.on_sent)();
    }
}

impl OneWayRequest {
    /// Returns the size of its body.
    pub(super) fn size(&self) -> u64 {
        match self {
            Self::Http(_, request) => request.body().len() as u64,
            Self::Bucket(_, request) => request.body.as_ref().map_or(0, |body| body.len()),
        }
    }

    /// Returns the time at which to give the request up. It counts from now, or a queue of slow servers could
    /// hold the caller's answer to the deadline.
    pub(super) fn give_up_time(&self, cx: &Context) -> Instant {
        Instant::now()
            + cx.timeout_plus(match self {
                Self::Http(..) => Duration::ZERO,
                Self::Bucket(_, request) => request.borrowed().time_to_send(),
            })
    }

    /// Makes one attempt when its turn comes. `on_sent` may be called before the reply has come.
    pub(super) async fn deliver(
        self,
        cx: &Context,
        give_up: Instant,
        on_sent: impl Fn() + Send + 'static,
    ) {
        let (policy, budgets) = (cx.policy(), &cx.budgets);
        let (may_log, outcome) = match self {
            Self::Http(permit, request) => {
                let sending = send_http(cx, &permit, *request, on_sent);
                let late = || Err(HttpError::Slow(permit.origin().clone()).note());
                let sent = in_turn(&budgets.one_way_http, give_up, sending).await;
                (policy.may_log_reply(&*permit), sent.unwrap_or_else(late))
            }
            Self::Bucket(permit, request) => {
                let LabelledBucket { name, remote, .. } = permit.to();
                let sending = remote.expect_success(&cx.monitor().aws, request.borrowed());
                let outcome = match in_turn(&budgets.one_way_buckets, give_up, sending).await {
                    Some(sent) => sent.map(drop).map_err(|error| lost(name, error)),
                    None => Err(lost(name, "it did not answer in time")),
                };
                (policy.may_log_reply(&*permit), outcome)
            }
        };
        if let (Err(note), true) = (outcome, may_log) {
            cx.note(&note);
        }
    }

    pub(super) fn storable(&self, action: &str) -> StorableRequest {
        match self {
            Self::Http(permit, request) => {
                let (origin, body) = (permit.origin(), request.body().clone());
                let head = Head {
                    label: permit.sender().into(),
                    method: request.method().to_string(),
                    headers: pairs_of(request.headers()),
                    to: To::Origin {
                        is_https: origin.scheme == Scheme::Https,
                        authority: origin.authority(),
                        target: request.uri().to_string(),
                        action: action.into(),
                    },
                };
                let body = Box::new(move || body.clone().into());
                StorableRequest { head, body }
            }
            Self::Bucket(permit, request) => {
                let head = Head {
                    label: permit.sender().into(),
                    method: request.method.to_string(),
                    headers: pairs_of(&request.headers),
                    to: To::Bucket {
                        name: permit.to().name.clone(),
                        key: request.key.clone(),
                        query: request.query.clone(),
                    },
                };
                let spool = request.body.clone();
                let body =
                    Box::new(move || spool.as_deref().map(Spool::replay).unwrap_or_default());
                StorableRequest { head, body }
            }
        }
    }

    /// Reads back a stored request, and decides on it again under today's policy. The inner error is the
    /// log's line about a refusal.
    pub(super) async fn restore(
        cx: &Context,
        head: Head,
        mut contents: Contents<'_>,
    ) -> Result<Result<Self, String>, JournalError> {
        let (method, headers): (Method, _) = (head.method.parse()?, headers_of(head.headers));
        match head.to {
            To::Origin {
                is_https,
                authority,
                target,
                action,
            } => {
                let mut body = Vec::new();
                while let Some(bytes) = contents.next().await? {
                    body.extend_from_slice(&bytes);
                }
                let mut request = Request::new(Bytes::from(body));
                (*request.method_mut(), *request.headers_mut()) = (method, headers);
                *request.uri_mut() = target.parse()?;
                let scheme = if is_https {
                    Scheme::Https
                } else {
                    Scheme::Http
                };
                let call = HttpCall {
                    action: &action,
                    method: request.method().as_str(),
                    path: request.uri().path(),
                };
                let origin = Origin::new(scheme, &authority)?;
                let permit = cx.policy().request(&cx.taint(), origin, call);
                let permit =
                    permit.and_then(|it| overrides::check_whole(&it, &request).map(|()| it));
                Ok(match permit {
                    Ok(permit) => Ok(Self::Http(permit.into(), request.into())),
                    Err(refusal) => Err(HttpError::from(refusal).note()),
                })
            }
            To::Bucket { name, key, query } => {
                let mut spool = Spool::new(cx.monitor().state_directory.clone());
                while let Some(bytes) = contents.next().await? {
                    spool.push(&bytes).await?;
                }
                let body = (method == Method::PUT).then(|| Arc::new(spool));
                let request = OwnedS3Request {
                    method,
                    key,
                    query,
                    headers,
                    body,
                };
                let Some(bucket) = bucket_directory::find(cx, &name).await? else {
                    return Ok(Err(lost(&name, "it is no external bucket any more")));
                };
                Ok(match cx.policy().send(&cx.taint(), bucket) {
                    Ok(permit) => Ok(Self::Bucket(permit.into(), request.into())),
                    Err(denied) => Err(lost(&name, denied)),
                })
            }
        }
    }
}

async fn in_turn<T>(
    budget: &OneWayBudget,
    give_up: Instant,
    work: impl Future<Output = T>,
) -> Option<T> {
    let waiting = async {
        let _turn = budget.turns.acquire().await;
        work.await
    };
    timeout_excluding_pauses(give_up, waiting).await
}

/// Sends a one-way HTTP request. The error is the line for the log.
async fn send_http(
    cx: &Context,
    permit: &RequestPermit,
    mut request: Request<Bytes>,
    on_sent: impl Fn() + Send + 'static,
) -> Result<(), String> {
    let origin = permit.origin();
    let added = added_headers::add(cx, permit, request.headers_mut()).await;
    added.map_err(|error| error.note())?;
    let opened = cx
        .monitor()
        .http
        .open(permit, &cx.budgets.one_way_look_ups)
        .await;
    let (mut sender, connection) =
        opened.map_err(|error| HttpError::of_connection(origin, error).note())?;
    let mut driver = tokio::task::JoinSet::new();
    driver.spawn(connection);
    let request = request.map(|body| Full::new(Bytes::from_owner(NotifyingBody { body, on_sent })));
    let response = sender.send_request(request).await;
    let response = response.map_err(|error| HttpError::unreachable(origin, error).note())?;
    let status = response.status();
    let mut rest = Limited::new(response.into_body(), REPLY_BYTES);
    while let Some(Ok(_)) = rest.frame().await {}
    match status.is_success() {
        true => Ok(()),
        false => Err(format!(
            "{origin} answered {status} to a request whose reply is hidden"
        )),
    }
}

fn lost(bucket: &str, cause: impl std::fmt::Display) -> String {
    format!("S3: a write to {bucket:?} was lost: {cause}")
}

fn pairs_of(headers: &HeaderMap) -> Vec<(String, Vec<u8>)> {
    let pair =
        |(name, value): (&HeaderName, &HeaderValue)| (name.to_string(), value.as_bytes().into());
    headers.iter().map(pair).collect()
}

/// Rebuilds stored headers, which were valid when they were stored.
fn headers_of(pairs: Vec<(String, Vec<u8>)>) -> HeaderMap {
    let pair = |(name, value): (String, Vec<u8>)| {
        HeaderName::try_from(name)
            .ok()
            .zip(HeaderValue::try_from(value).ok())
    };
    pairs.into_iter().filter_map(pair).collect()
}
