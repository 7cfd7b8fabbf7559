//! How a language finds the result in a process's output.

use trapeze_sandbox::End;

use crate::error::ActivationError;
use crate::log::Log;
use crate::settings::Limits;

/// A `Source` is one of the streams on which a process writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Stdout,
    Stderr,
    /// This is descriptor 3, on which a runner speaks.
    Channel,
}

/// A `Message` is something that a process tells the proxy.
pub(crate) enum Message {
    /// The action has loaded. If the process cannot be a template, `obstacle` says why. If it
    /// becomes one, the `notes` are for the log.
    Loaded {
        obstacle: Option<String>,
        notes: Vec<String>,
    },
    /// The action has given this JSON object or array as its result.
    Result(String),
}

/// An `OutputReader` sorts one process's output into its log and its messages.
pub(crate) trait OutputReader: Send {
    /// Takes more output, and gives a message once one is whole.
    fn push(
        &mut self,
        source: Source,
        bytes: &[u8],
        limits: &Limits,
        log: &mut Log,
    ) -> Option<Result<Message, ActivationError>>;

    /// Gives the result or the error of a process that has ended without a message.
    fn ended(
        &mut self,
        end: End,
        limits: &Limits,
        log: &mut Log,
    ) -> Result<Message, ActivationError>;

    /// Logs any output that was held back in case it was the result.
    fn flush(&mut self, _limits: &Limits, _log: &mut Log) {}
}
