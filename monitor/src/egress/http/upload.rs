//! A request's body on its way through, a frame at a time.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use trapeze_common::BoxError;
use trapeze_policy::HttpRefusal;

use crate::egress::overrides::{self, FieldScan};

pub(super) type Polled<Error> = Poll<Option<Result<Frame<Bytes>, Error>>>;

#[derive(Debug)]
pub(super) struct Upload {
    /// This holds the body until it has ended.
    body: Option<Incoming>,
    /// This signal is notified of each frame.
    pub progress: Arc<Notify>,
    /// The body breaks off before the part in which this scan finds its field.
    pub scan: Option<FieldScan>,
    /// This is set if it has broken off for that reason.
    pub overrides: Arc<OnceLock<HttpRefusal>>,
}

impl Upload {
    pub fn new(body: Incoming) -> Self {
        Self {
            body: Some(body),
            progress: Arc::default(),
            scan: None,
            overrides: Arc::default(),
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<BoxError> {
        let Some(body) = &mut self.body else {
            return Poll::Ready(None);
        };
        let frame = ready!(Pin::new(body).poll_frame(context));
        if frame.is_none() {
            self.body = None;
        }
        let data = frame.iter().flatten().find_map(Frame::data_ref);
        if data
            .zip(self.scan.as_mut())
            .is_some_and(|(data, scan)| scan.finds(data))
        {
            let refusal = self.overrides.get_or_init(overrides::refusal);
            return Poll::Ready(Some(Err(refusal.clone().into())));
        }
        self.progress.notify_one();
        Poll::Ready(frame).map_err(Into::into)
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        let body = self.body.as_ref();
        body.map_or(SizeHint::with_exact(0), Body::size_hint)
    }
}

/// Discards the rest. A client that is still sending would see a broken pipe instead of its answer.
impl Drop for Upload {
    fn drop(&mut self) {
        let unread = self.body.take().filter(|body| !body.is_end_stream());
        if let (Some(mut body), Ok(runtime)) = (unread, Handle::try_current()) {
            runtime.spawn(async move { while let Some(Ok(_)) = body.frame().await {} });
        }
    }
}
