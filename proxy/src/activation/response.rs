//! What the pipeline gives back to a host.

use tokio::sync::oneshot;
use tokio::time::Instant;
use trapeze_monitor::activation::{Activation, has_error};
use trapeze_monitor::login::Rejection;
use trapeze_monitor::metrics::Metrics;

use crate::error::{ActivationError, LoadError};
use crate::language::Language;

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
    /// The parameters are neither an object nor an array. A host may word that by the action's language.
    BadArgument(&'static dyn Language),
    /// There is no action to run.
    NotLoaded(LoadError),
}

impl Response {
    /// Makes the response for what the monitor has released.
    pub(super) fn of(
        activation: &Activation<'_>,
        released: Result<String, ActivationError>,
    ) -> Self {
        let is_web_request = activation.is_web_request();
        released.map_or_else(
            |error| Self::Failed {
                error,
                is_web_request,
            },
            Self::Result,
        )
    }

    fn is_success(&self) -> bool {
        matches!(self, Self::Result(result) if !has_error(result))
    }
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
