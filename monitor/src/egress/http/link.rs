//! A connection for requests whose replies the code may read. Both bodies stream.

use std::sync::{Arc, OnceLock};

use hyper::client::conn::http1::SendRequest;
use hyper::{Request, Response};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use trapeze_policy::{ExchangePermit, HttpServer};

use super::download::{Download, Watch};
use super::head;
use super::mask::Mask;
use super::upload::Upload;
use crate::context::Context;
use crate::egress::http_error::HttpError;

type Permit = ExchangePermit<HttpServer>;

/// A `Link` holds a connection to a server. The connection is closed when this is dropped, or by a raise past
/// its label.
pub(super) struct Link {
    sender: SendRequest<Upload>,
    watch: Arc<Watch>,
    _driver: JoinSet<()>,
}

impl Link {
    pub async fn open(cx: &Arc<Context>, permit: &Permit) -> Result<Self, HttpError> {
        let watch = Arc::new(Watch {
            cx: cx.clone(),
            origin: permit.origin().clone(),
            raised_past: OnceLock::new(),
        });
        let (report, opened) = oneshot::channel();
        let mut driver = JoinSet::new();
        driver.spawn(drive(watch.clone(), permit.clone(), report));
        let opened = timeout(cx.timeout(), opened).await;
        let opened = opened.map_err(|_| HttpError::Slow(watch.origin.clone()))?;
        Ok(Self {
            sender: opened.map_err(|error| watch.failure(error))??,
            watch,
            _driver: driver,
        })
    }

    pub fn is_ready_for(&self, permit: &Permit) -> bool {
        self.watch.origin == *permit.origin() && self.sender.is_ready()
    }

    pub async fn exchange(
        &mut self,
        request: Request<Upload>,
        mask: Option<Mask>,
    ) -> Result<Response<Download>, HttpError> {
        let watch = &self.watch;
        let progress = request.body().progress.clone();
        let overrides = request.body().overrides.clone();
        let failure = |error: hyper::Error| match overrides.get() {
            Some(refusal) => refusal.clone().into(),
            None => watch.failure(error),
        };
        let mut replying = std::pin::pin!(self.sender.send_request(request));
        let mut response = loop {
            tokio::select! {
                biased;
                replied = &mut replying => break replied.map_err(failure)?,
                // A server that is taking a long body is not slow.
                () = progress.notified() => {}
                () = sleep(watch.cx.timeout()) => {
                    return Err(HttpError::Slow(watch.origin.clone()));
                }
            }
        };
        // This comes first, as `Connection` could name the header that says how the body is encoded.
        if let Some(mask) = &mask {
            mask.head(&mut response).map_err(|why| watch.failure(why))?;
        }
        head::prepare_response(&mut response).map_err(|why| watch.failure(why))?;
        Ok(response.map(|body| Download::new(body, watch.clone(), mask)))
    }
}

/// Owns the socket, in a task of its own: the code can stall its connection's task, and would then
/// choose when the server sees the close.
async fn drive(
    watch: Arc<Watch>,
    permit: Permit,
    report: oneshot::Sender<Result<SendRequest<Upload>, HttpError>>,
) {
    let cx = &watch.cx;
    let mut work = std::pin::pin!(async {
        match cx.monitor().http.open(&permit, &cx.budgets.look_ups).await {
            Ok((sender, connection)) => {
                // Nobody may be waiting any more; and a connection's failure reaches its request.
                let _ = report.send(Ok(sender));
                let _ = connection.await;
            }
            Err(error) => drop(report.send(Err(HttpError::of_connection(permit.origin(), error)))),
        }
    });
    tokio::select! {
        biased;
        denied = cx.raised_past(&*permit) => drop(watch.raised_past.set(denied)),
        () = &mut work => {}
    }
}
