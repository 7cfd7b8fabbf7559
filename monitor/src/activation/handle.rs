//! A proxy's hold on the context of one sandboxed process.

use std::sync::Arc;

use tokio::time::Instant;

use crate::context::{ChannelKind, Context};
use crate::monitor::Monitor;

/// A `ContextHandle` is the owner's side of a [`Context`]. It exists from the start of its process, and has
/// no label until an [`Activation`](super::Activation) begins in it.
#[derive(Debug, Clone)]
pub struct ContextHandle(pub(super) Arc<Context>);

impl ContextHandle {
    /// Makes a context in which the code's answer at a raise may take up to `max_answer_bytes`.
    pub fn new(monitor: Arc<Monitor>, max_answer_bytes: usize) -> Self {
        Self(Context::new(monitor, max_answer_bytes))
    }

    /// Returns the context, for the adapter that serves one of the process's connections.
    pub fn context(&self) -> Arc<Context> {
        self.0.clone()
    }

    /// Returns the names of the action and the activation, which are empty until that has begun.
    pub fn names(&self) -> (&str, &str) {
        let provenance = self.0.provenance();
        (&provenance.action, &provenance.activation)
    }

    /// Says whether what the process prints now may go to the operator's log.
    pub fn may_log(&self) -> bool {
        self.0.may_log()
    }

    /// Takes the monitor's lines for the log. They may be written only if [`may_log`](Self::may_log) agrees.
    pub fn take_notes(&self) -> Vec<String> {
        self.0.take_notes()
    }

    pub fn has_raised(&self) -> bool {
        self.0.has_raised()
    }

    /// Says whether code asked for anything but its label before its activation began.
    pub fn was_called_early(&self) -> bool {
        self.0.was_called_early()
    }

    /// Audits a file or a system call that the sandbox has refused.
    pub fn was_blocked(&self) {
        let label = self.0.taint();
        self.0.trail().blocked(&label);
    }

    /// Audits a connection that the sandbox has refused, as the policy does not list its address.
    pub fn was_refused_an_address(&self) {
        self.0.refuse_outright(ChannelKind::Http);
    }

    /// Waits for the writes and one-way requests that were accepted. Work that is left at `limit` is called
    /// off.
    pub async fn settle(&self, limit: Instant) {
        self.0.settle(limit).await;
    }
}
