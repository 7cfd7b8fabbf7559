//! Requests that the code may send, but whose replies it may not read. Its answer, and when it gets
//! it, depend on nothing that a server does.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::HeaderMap;
use hyper::{Method, Request, Response, StatusCode};
use tokio::sync::SemaphorePermit;
use tokio::time::Instant;
use trapeze_policy::{Label, Origin, RequestPermit, Scheme};

use super::answer::{self, Body, Failure};
use super::bodies::Upload;
use super::{message, upstream};
use crate::clock::unless_late;
use crate::shim::sends::{Contents, Head, KeepError, OneWay, Receipt, To};
use crate::shim::{CONNECTION_BUFFER_BYTES, Session};

pub(super) const AT_ONCE: usize = 8;
/// For all of an activation's errands. A finished one gives nothing back, or the code could tell.
pub(super) const MAX_BYTES: usize = 8 << 20;
/// Reading this much of a reply lets a server finish in the ordinary way.
const REPLY_BYTES: usize = 64 * 1024;

/// A body that the connection lets go of once it has written all of it.
struct Leaving {
    body: Bytes,
    receipt: Option<Receipt>,
}

impl AsRef<[u8]> for Leaving {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

impl Drop for Leaving {
    fn drop(&mut self) {
        self.receipt.iter().for_each(Receipt::sign);
    }
}

pub(super) async fn accept(
    session: &Arc<Session>,
    origin: &Origin,
    request: Request<Upload>,
) -> Result<Response<Body>, Failure> {
    let (head, body) = request.into_parts();
    let (body, room) = collect(session, body).await?;
    room.forget();
    let (origin, mut request) = (
        origin.clone(),
        Request::from_parts(head, Full::new(body.clone())),
    );
    // The body may have been finished after a raise.
    let accepting = |session: Arc<Session>, label: Label| async move {
        let permit = session.policy().request(&label, origin.clone())?;
        message::prepare_request(&mut request, &origin)?;
        let request = request.map(|_| body.clone());
        let head = Head {
            label: label.to_string(),
            method: request.method().to_string(),
            headers: request.headers().into(),
            to: To::Origin {
                is_https: origin.scheme == Scheme::Https,
                authority: origin.authority(),
                target: request.uri().to_string(),
            },
        };
        let size = body.len() as u64;
        let body = Box::new(move || body.clone().into());
        // Counted from now, or a queue of slow servers could hold the caller's answer to the deadline.
        let (own, give_up) = (session.clone(), Instant::now() + session.patience());
        let delivery = |receipt| deliver(own, permit, (request, Some(receipt)), give_up);
        session
            .send_one_way(OneWay { head, size, body }, delivery)
            .await?;
        Ok(answer::accepted())
    };
    session.at_a_fixed_label(accepting).await
}

/// For a request that an earlier activation has left.
pub(crate) async fn send_again(
    session: &Arc<Session>,
    (is_https, authority, target): (bool, &str, &str),
    (method, headers): (Method, HeaderMap),
    mut contents: Contents<'_>,
) -> Result<(), KeepError> {
    let mut body = Vec::new();
    while let Some(bytes) = contents.next().await? {
        body.extend_from_slice(&bytes);
    }
    let mut request = Request::new(body.into());
    (*request.method_mut(), *request.headers_mut()) = (method, headers);
    *request.uri_mut() = target.parse()?;
    let scheme = if is_https {
        Scheme::Https
    } else {
        Scheme::Http
    };
    let origin = Origin::new(scheme, authority)?;
    match session.policy().request(&session.taint(), origin) {
        Ok(permit) => {
            let give_up = Instant::now() + session.patience();
            deliver(session.clone(), permit, (request, None), give_up).await;
        }
        Err(refusal) => session.note(&Failure::from(refusal).note()),
    }
    Ok(())
}

async fn collect(
    session: &Session,
    mut body: Upload,
) -> Result<(Bytes, SemaphorePermit<'_>), Failure> {
    let reserve = |bytes: usize| {
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        let room = session.http.errand_bytes.try_acquire_many(bytes);
        room.map_err(|_| {
            Failure::TooLarge(format!(
                "an activation may send {MAX_BYTES} bytes in requests whose replies it may not \
                 read, and each head counts as {CONNECTION_BUFFER_BYTES}"
            ))
        })
    };
    let (mut bytes, mut room) = (Vec::new(), reserve(CONNECTION_BUFFER_BYTES)?);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|e| Failure::Invalid(format!("the body is incomplete: {e}")))?;
        if let Some(data) = frame.data_ref() {
            room.merge(reserve(data.len())?);
            bytes.extend_from_slice(data);
        }
    }
    Ok((bytes.into_boxed_slice().into(), room))
}

async fn deliver(
    session: Arc<Session>,
    permit: RequestPermit,
    request: (Request<Bytes>, Option<Receipt>),
    give_up: Instant,
) {
    let origin = permit.origin();
    let outcome = unless_late(give_up, send(&session, &permit, request)).await;
    let note = match outcome.unwrap_or_else(|| Err(Failure::Slow(origin.clone()))) {
        Ok(status) if status.is_success() => return,
        Ok(status) => format!("{origin} answered {status} to a request whose reply is hidden"),
        Err(failure) => failure.note(),
    };
    if session.policy().log(permit.replies()).is_ok() {
        session.note(&note);
    }
}

async fn send(
    session: &Session,
    permit: &RequestPermit,
    (request, receipt): (Request<Bytes>, Option<Receipt>),
) -> Result<StatusCode, Failure> {
    let _turn = session.http.errands.acquire().await;
    let look_ups = &session.http.errand_look_ups;
    let (mut sender, connection) = upstream::open(session, permit, look_ups).await?;
    let mut driver = tokio::task::JoinSet::new();
    driver.spawn(connection);
    let request = request.map(|body| Full::new(Bytes::from_owner(Leaving { body, receipt })));
    let response = sender.send_request(request).await;
    let response = response.map_err(|error| Failure::unreachable(permit.origin(), error))?;
    let status = response.status();
    let mut rest = Limited::new(response.into_body(), REPLY_BYTES);
    while let Some(Ok(_)) = rest.frame().await {}
    Ok(status)
}
