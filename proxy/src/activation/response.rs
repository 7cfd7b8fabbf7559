//! What the pipeline gives back to a host.

use std::collections::HashMap;

use bytes::Bytes;
use serde::de::IgnoredAny;
use tokio::sync::oneshot;
use tokio::time::Instant;
use trapeze_adapters::monitor::Metrics;

use crate::auth::Rejection;
use crate::error::{ActivationError, LoadError};
use crate::language::StockRuntime;

/// A `Response` is what a request's caller may be told. The host puts it into its own protocol.
pub(crate) enum Response {
    /// This JSON text is the action's result, the answer fixed by a raise, or an envelope with either.
    /// An `error` key makes it a failure.
    Result(String),
    /// The activation ended without a result.
    Failed {
        error: ActivationError,
        is_web_request: bool,
    },
    /// The caller's login or envelope was refused.
    Rejected {
        rejection: Rejection,
        is_web_request: bool,
    },
    /// The parameters are neither an object nor an array. Stock runtimes differ in how they say so.
    BadArgument(StockRuntime),
    /// There is no action to run.
    NotLoaded(LoadError),
}

impl Response {
    fn is_success(&self) -> bool {
        matches!(self, Self::Result(result) if !has_error(result))
    }
}

/// Says whether a result is an object with an `error` key, which is how an action reports a failure.
pub(crate) fn has_error(result: &str) -> bool {
    // Keys are read as bytes, because JavaScript's need not be valid Unicode.
    let keys = serde_json::from_str::<HashMap<Bytes, IgnoredAny>>(result);
    keys.is_ok_and(|keys| keys.contains_key(&b"error"[..]))
}

/// A `Responder` sends one response to the task that waits for it, which may be before the work is over.
pub(crate) struct Responder<T>(oneshot::Sender<T>);

impl<T> Responder<T> {
    pub fn new() -> (Self, oneshot::Receiver<T>) {
        let (sender, receiver) = oneshot::channel();
        (Self(sender), receiver)
    }

    /// Sends the response, and lets it leave before the sender goes on to clean up.
    pub async fn send(self, response: T) {
        if self.0.send(response).is_ok() {
            tokio::task::yield_now().await;
        }
    }
}

impl Responder<Response> {
    /// Sends the response and counts it. The count goes by what the caller gets, which shows nothing
    /// of raised code.
    pub(super) async fn send_counted(self, response: Response, metrics: &Metrics, began: Instant) {
        let outcome = if response.is_success() {
            "success"
        } else {
            "error"
        };
        metrics.count_activation(outcome, began.elapsed());
        self.send(response).await;
    }
}
