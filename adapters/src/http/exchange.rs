//! Requests whose replies the code may read. Both bodies stream.

use std::sync::{Arc, OnceLock};

use http_body_util::BodyExt;
use hyper::client::conn::http1::SendRequest;
use hyper::{Request, Response};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use trapeze_policy::{Denied, HttpRefusal, Origin, ReplyPermit, RequestPermit};

use super::answer::{Body, Cause, Failure};
use super::bodies::{Download, Upload};
use super::{message, upstream};
use crate::shim::Session;

/// A connection to a server. It is closed when this is dropped, or by a raise past its label.
pub(super) struct Link {
    sender: SendRequest<Upload>,
    watch: Arc<Watch>,
    _driver: JoinSet<()>,
}

/// What a link's users know of its fate.
pub(super) struct Watch {
    pub session: Arc<Session>,
    pub origin: Origin,
    raised_past: OnceLock<Denied>,
}

impl Watch {
    pub fn cut(&self) -> Option<Failure> {
        let denied = self.raised_past.get()?.clone().into();
        let refusal = HttpRefusal::Denied(self.origin.clone(), denied);
        Some(Failure::Cut(refusal))
    }

    pub fn failure(&self, cause: impl Into<Cause>) -> Failure {
        let broken = || Failure::unreachable(&self.origin, cause);
        self.cut().unwrap_or_else(broken)
    }
}

impl Link {
    pub async fn open(session: &Arc<Session>, permit: &RequestPermit) -> Result<Self, Failure> {
        let watch = Arc::new(Watch {
            session: session.clone(),
            origin: permit.origin().clone(),
            raised_past: OnceLock::new(),
        });
        let (report, opened) = oneshot::channel();
        let mut driver = JoinSet::new();
        driver.spawn(drive(watch.clone(), permit.clone(), report));
        let opened = timeout(session.patience(), opened).await;
        let opened = opened.map_err(|_| Failure::Slow(watch.origin.clone()))?;
        Ok(Self {
            sender: opened.map_err(|error| watch.failure(error))??,
            watch,
            _driver: driver,
        })
    }

    pub fn is_ready_for(&self, permit: &RequestPermit) -> bool {
        self.watch.origin == *permit.origin() && self.sender.is_ready()
    }

    pub async fn exchange(
        &mut self,
        (permit, _): (&RequestPermit, &ReplyPermit),
        mut request: Request<Upload>,
    ) -> Result<Response<Body>, Failure> {
        let watch = &self.watch;
        message::prepare_request(&mut request, permit.origin())?;
        let progress = request.body().progress.clone();
        let mut replying = std::pin::pin!(self.sender.send_request(request));
        let mut response = loop {
            tokio::select! {
                biased;
                replied = &mut replying => break replied.map_err(|error| watch.failure(error))?,
                // A server that is taking a long body is not slow.
                () = progress.notified() => {}
                () = sleep(watch.session.patience()) => {
                    return Err(Failure::Slow(watch.origin.clone()));
                }
            }
        };
        message::prepare_response(&mut response).map_err(|why| watch.failure(why))?;
        Ok(response.map(|body| Download::new(body, watch.clone()).boxed_unsync()))
    }
}

/// Owns the socket, in a task of its own: the code can stall its connection's task, and would then
/// choose when the server sees the close.
async fn drive(
    watch: Arc<Watch>,
    permit: RequestPermit,
    report: oneshot::Sender<Result<SendRequest<Upload>, Failure>>,
) {
    let session = &watch.session;
    let mut work = std::pin::pin!(async {
        match upstream::open(session, &permit, &session.http.look_ups).await {
            Ok((sender, connection)) => {
                // Nobody may be waiting any more; and a connection's failure reaches its request.
                let _ = report.send(Ok(sender));
                let _ = connection.await;
            }
            Err(failure) => drop(report.send(Err(failure))),
        }
    });
    tokio::select! {
        biased;
        denied = session.raised_past(permit.accepts()) => drop(watch.raised_past.set(denied)),
        () = &mut work => {}
    }
}
