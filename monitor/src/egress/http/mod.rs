//! HTTP requests from an activation. The monitor makes each request itself, to the origin that the policy
//! has allowed.

mod download;
mod head;
mod link;
mod mask;
mod spelling;
mod upload;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::{Request, Response};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_rustls::rustls::ServerConfig;
use trapeze_common::BoxError;
use trapeze_policy::{Access, Hosts, HttpCall, Label, Origin};

use super::http_error::HttpError;
use super::one_way::{self, OneWayRequest};
use super::{added_headers, overrides};
use crate::context::{Context, ONE_WAY_BYTES};
use crate::secrets::SecretFailure;
use link::Link;
use mask::Mask;
use upload::Upload;

/// A request's head may take this many bytes, and a one-way request's counts for that many.
pub const HEAD_BYTES: usize = 32 * 1024;

pub type ReplyBody = UnsyncBoxBody<Bytes, BoxError>;

/// An `HttpClient` makes the requests of one connection from the sandbox. It logs and audits its own errors.
pub struct HttpClient {
    cx: Arc<Context>,
    /// This holds the connection to the last request's server. It ends with the client, so within the
    /// activation.
    link: Mutex<Option<Link>>,
}

/// An `OutgoingRequest` holds a request in a form that can be passed on. If it is dropped, the rest of its
/// body is discarded.
#[derive(Debug)]
pub struct OutgoingRequest(Request<Upload>);

#[derive(Debug)]
pub enum HttpReply {
    Answered(Response<ReplyBody>),
    /// The request is one-way. This answer, and when it comes, depend on nothing that a server does.
    Accepted,
}

impl Context {
    pub fn http(self: &Arc<Self>) -> HttpClient {
        HttpClient {
            cx: self.clone(),
            link: Mutex::default(),
        }
    }

    /// Returns the hosts of the policy's table for `origin`, if it has one. That is the same for every label.
    pub fn hosts_listed_for(&self, origin: &Origin) -> Option<&Hosts> {
        self.policy().http_rule_for(origin).map(|rule| &rule.hosts)
    }

    /// Makes a certificate for `host` that only this proxy's actions trust, for one connection.
    pub async fn tls_server(&self, host: String) -> Result<Arc<ServerConfig>, BoxError> {
        let authority = self.monitor().authority.clone();
        // On this thread, raised code could delay its caller's answer with it (G10).
        spawn_blocking(move || authority.serving(host)).await?
    }
}

impl HttpClient {
    pub fn prepare(&self, request: Request<Incoming>) -> Result<OutgoingRequest, HttpError> {
        let unsupported = head::unsupported(&request);
        let request = OutgoingRequest(request.map(Upload::new));
        let prepared = unsupported.map_or(Ok(request), |what| Err(HttpError::Unsupported(what)));
        prepared.inspect_err(|error| error.report(&self.cx))
    }

    /// Sends the request to `origin`, if the activation's label may flow there.
    pub async fn send(
        &self,
        origin: Origin,
        request: OutgoingRequest,
    ) -> Result<HttpReply, HttpError> {
        let reply = self.try_send(origin, request.0).await;
        reply.inspect_err(|error| error.report(&self.cx))
    }

    async fn try_send(
        &self,
        origin: Origin,
        mut request: Request<Upload>,
    ) -> Result<HttpReply, HttpError> {
        let cx = &self.cx;
        let permit = cx
            .policy()
            .request(&cx.label()?, origin, call_of(cx, &request))?;
        let permit = match permit.access() {
            Access::Exchange(permit) => permit,
            Access::OneWay(permit, _) => {
                send_one_way(cx, permit.origin().clone(), request).await?;
                return Ok(HttpReply::Accepted);
            }
        };
        head::prepare_request(&mut request, permit.origin())?;
        request.body_mut().scan = overrides::check_head(&permit, &request)?;
        let adding = added_headers::add(cx, &permit, request.headers_mut());
        let secrets = timeout(cx.timeout(), adding)
            .await
            .or(Err(SecretFailure::Slow))??;
        let mut kept = self.link.lock().await;
        let mut link = match kept.take().filter(|link| link.is_ready_for(&permit)) {
            Some(link) => link,
            None => Link::open(cx, &permit).await?,
        };
        let response = link.exchange(request, Mask::of(&secrets)).await?;
        *kept = Some(link);
        Ok(HttpReply::Answered(response.map(BodyExt::boxed_unsync)))
    }
}

fn call_of<'a, B>(cx: &'a Context, request: &'a Request<B>) -> HttpCall<'a> {
    HttpCall {
        action: &cx.provenance().action,
        method: request.method().as_str(),
        path: request.uri().path(),
    }
}

async fn send_one_way(
    cx: &Arc<Context>,
    origin: Origin,
    request: Request<Upload>,
) -> Result<(), HttpError> {
    let (parts, body) = request.into_parts();
    let body = collect(cx, body).await?;
    let mut request = Request::from_parts(parts, Full::new(body.clone()));
    // The policy is asked again, as the body may have been finished after a raise.
    let accepting = |cx: Arc<Context>, label: Label| async move {
        let permit = cx
            .policy()
            .request(&label, origin, call_of(&cx, &request))?;
        head::prepare_request(&mut request, permit.origin())?;
        let request = request.map(|_| body);
        overrides::check_whole(&permit, &request)?;
        let request = OneWayRequest::Http(permit.into(), request.into());
        Ok(one_way::accept(&cx, request).await?)
    };
    cx.at_a_fixed_label(accepting).await
}

/// Reads a whole body, and takes it out of the activation's budget for good.
async fn collect(cx: &Context, mut body: Upload) -> Result<Bytes, HttpError> {
    let reserve = |bytes: usize| {
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        let room = cx.budgets.one_way_http.bytes.try_acquire_many(bytes);
        room.map_err(|_| {
            HttpError::TooLarge(format!(
                "an activation may send {ONE_WAY_BYTES} bytes in requests whose replies it may not \
                 read, and each head counts as {HEAD_BYTES}"
            ))
        })
    };
    let (mut bytes, mut room) = (Vec::new(), reserve(HEAD_BYTES)?);
    while let Some(frame) = body.frame().await {
        let frame =
            frame.map_err(|e| HttpError::Invalid(format!("the body is incomplete: {e}")))?;
        if let Some(data) = frame.data_ref() {
            room.merge(reserve(data.len())?);
            bytes.extend_from_slice(data);
        }
    }
    room.forget();
    Ok(bytes.into_boxed_slice().into())
}

opaque_debug!(HttpClient);
