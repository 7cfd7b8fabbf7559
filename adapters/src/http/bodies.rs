//! Bodies on their way through, a frame at a time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Sleep, sleep};

use super::answer::{Cause, Failure};
use super::exchange::Watch;

type Polled<Error> = Poll<Option<Result<Frame<Bytes>, Error>>>;

/// A request's body.
pub(super) struct Upload {
    /// `None` once it has ended.
    body: Option<Incoming>,
    pub progress: Arc<Notify>,
}

impl Upload {
    pub fn new(body: Incoming) -> Self {
        Self {
            body: Some(body),
            progress: Arc::default(),
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<hyper::Error> {
        let Some(body) = &mut self.body else {
            return Poll::Ready(None);
        };
        let frame = ready!(Pin::new(body).poll_frame(context));
        if frame.is_none() {
            self.body = None;
        }
        self.progress.notify_one();
        Poll::Ready(frame)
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

/// A reply's body. Its failure closes the client's connection, so a part never passes for the whole.
pub(super) struct Download {
    body: Incoming,
    watch: Arc<Watch>,
    /// Runs only while the client is waiting for the server.
    silence: Option<Pin<Box<Sleep>>>,
}

impl Download {
    pub fn new(body: Incoming, watch: Arc<Watch>) -> Self {
        Self {
            body,
            watch,
            silence: None,
        }
    }

    fn next(&mut self, context: &mut Context<'_>) -> Polled<Failure> {
        let watch = &self.watch;
        if let Some(cut) = watch.cut() {
            return Poll::Ready(Some(Err(cut)));
        }
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.silence = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(|error| watch.failure(error))));
        }
        let start = || Box::pin(sleep(watch.session.patience()));
        ready!(
            self.silence
                .get_or_insert_with(start)
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(Err(Failure::Slow(watch.origin.clone()))))
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = Cause;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<Cause> {
        self.next(context).map_err(|failure| {
            failure.report(&self.watch.session);
            failure.into()
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
