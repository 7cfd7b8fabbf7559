//! Requests that the code may send, but whose replies it may not read. Its answer, and when it gets
//! it, depend on nothing that a server does.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Request, Response, StatusCode};
use tokio::sync::SemaphorePermit;
use tokio::time::{Instant, timeout_at};
use trapeze_policy::{Origin, RequestPermit};

use super::answer::{self, Body, Failure};
use super::bodies::Upload;
use super::{message, upstream};
use crate::shim::{CONNECTION_BUFFER_BYTES, Session};

/// For all of an activation's errands. A finished one gives nothing back, or the code could tell.
pub(super) const MAX_BYTES: usize = 8 << 20;
/// Reading this much of a reply lets a server finish in the ordinary way.
const REPLY_BYTES: usize = 64 * 1024;

pub(super) async fn accept(
    session: &Arc<Session>,
    origin: &Origin,
    request: Request<Upload>,
) -> Result<Response<Body>, Failure> {
    let (head, body) = request.into_parts();
    let (body, room) = collect(session, body).await?;
    // The body may have been finished after a raise.
    let label = session.label().map_err(|_| Failure::NotRunning)?;
    let permit = session.policy().request(&label, origin.clone())?;
    let mut request = Request::from_parts(head, Full::new(body));
    message::prepare_request(&mut request, origin)?;
    room.forget();

    // Counted from now, or a queue of slow servers could hold the caller's answer to the deadline.
    let give_up = Instant::now() + session.patience();
    let work = deliver(session.clone(), permit, request, give_up);
    let queueing = session.clone();
    let mut queued = Box::pin(async move { queueing.run_errand(work).await });
    // It takes its place in the queue now, but the code must not wait there for other servers.
    if tokio::task::unconstrained(&mut queued)
        .now_or_never()
        .is_none()
    {
        tokio::spawn(queued);
    }
    Ok(answer::accepted())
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
    request: Request<Full<Bytes>>,
    give_up: Instant,
) {
    let origin = permit.origin();
    let outcome = timeout_at(give_up, send(&session, &permit, request)).await;
    let note = match outcome.unwrap_or_else(|_| Err(Failure::Slow(origin.clone()))) {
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
    request: Request<Full<Bytes>>,
) -> Result<StatusCode, Failure> {
    let look_ups = &session.http.errand_look_ups;
    let (mut sender, connection) = upstream::open(session, permit, look_ups).await?;
    let mut driver = tokio::task::JoinSet::new();
    driver.spawn(connection);
    let response = sender.send_request(request).await;
    let response = response.map_err(|error| Failure::unreachable(permit.origin(), error))?;
    let status = response.status();
    let mut rest = Limited::new(response.into_body(), REPLY_BYTES);
    while let Some(Ok(_)) = rest.frame().await {}
    Ok(status)
}
