//! A reply's body on its way through. A raise past the server's label cuts it off.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{self, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::{Sleep, sleep};
use trapeze_common::BoxError;
use trapeze_policy::{Denied, HttpRefusal, Origin};

use super::mask::Mask;
use super::upload::Polled;
use crate::context::Context;
use crate::egress::http_error::HttpError;

/// A `Watch` holds what the users of a connection share: its origin, and whether a raise has cut it off.
pub(super) struct Watch {
    pub cx: Arc<Context>,
    pub origin: Origin,
    pub raised_past: OnceLock<Denied>,
}

impl Watch {
    pub fn cut(&self) -> Option<HttpError> {
        let denied = self.raised_past.get()?.clone().into();
        let refusal = HttpRefusal::Denied(self.origin.clone(), denied);
        Some(HttpError::Cut(refusal))
    }

    pub fn failure(&self, cause: impl Into<BoxError>) -> HttpError {
        let broken = || HttpError::unreachable(&self.origin, cause);
        self.cut().unwrap_or_else(broken)
    }
}

/// A `Download` passes on a reply's body. Its failure closes the client's connection, so a part never passes
/// for the whole.
pub(super) struct Download {
    body: Incoming,
    watch: Arc<Watch>,
    /// This timeout runs only while the client is waiting for the server.
    silence: Option<Pin<Box<Sleep>>>,
    mask: Option<Mask>,
    has_ended: bool,
}

impl Download {
    pub fn new(body: Incoming, watch: Arc<Watch>, mask: Option<Mask>) -> Self {
        Self {
            body,
            watch,
            silence: None,
            mask,
            has_ended: false,
        }
    }

    fn next_masked(&mut self, context: &mut task::Context<'_>) -> Polled<HttpError> {
        while !self.has_ended {
            let frame = ready!(self.next(context)).transpose()?;
            let Some(mask) = &mut self.mask else {
                return Poll::Ready(frame.map(Ok));
            };
            self.has_ended = frame.is_none() || self.body.is_end_stream();
            // Trailers are dropped.
            let part = frame.and_then(|it| it.into_data().ok()).unwrap_or_default();
            let passed = mask.push(&part, self.has_ended);
            if !passed.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(passed))));
            }
        }
        Poll::Ready(None)
    }

    fn held(&self) -> u64 {
        self.mask.as_ref().map_or(0, Mask::held) as u64
    }

    fn next(&mut self, context: &mut task::Context<'_>) -> Polled<HttpError> {
        let watch = &self.watch;
        if let Some(cut) = watch.cut() {
            return Poll::Ready(Some(Err(cut)));
        }
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.silence = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(|error| watch.failure(error))));
        }
        let start = || Box::pin(sleep(watch.cx.timeout()));
        ready!(
            self.silence
                .get_or_insert_with(start)
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(Err(HttpError::Slow(watch.origin.clone()))))
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut task::Context<'_>) -> Polled<BoxError> {
        self.next_masked(context).map_err(|failure| {
            failure.report(&self.watch.cx);
            failure.into()
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream() && self.held() == 0
    }

    fn size_hint(&self) -> SizeHint {
        let left = self.body.size_hint().exact();
        left.map_or_else(SizeHint::new, |left| {
            SizeHint::with_exact(left + self.held())
        })
    }
}
