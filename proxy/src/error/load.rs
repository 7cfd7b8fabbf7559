//! The ways in which an action can fail to load.

use trapeze_monitor::calls::message::{NOT_LOADED, NOT_PREPARED};

use super::activation::ActivationError;

/// A `LoadError` says why the runtime has no action to run, or did not take a new one.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    #[error("System not initialized.")]
    NoAction,
    #[error("Cannot initialize the action more than once.")]
    Repeated,
    #[error("Missing main/no code to execute.")]
    NoCode,
    /// The container could not join the application that the action's charter describes.
    #[error("{NOT_LOADED}{NOT_PREPARED}{0:#}")]
    Charter(anyhow::Error),
    /// The code could not be unpacked or read.
    #[error("{NOT_LOADED}{0:#}")]
    Install(anyhow::Error),
    /// The first process failed while it loaded the code.
    #[error("{NOT_LOADED}{}{}{}", blame(.0), .0.cause(), .0.advice())]
    Start(ActivationError),
}

/// Gives the words by which a caller can tell the container's fault from the code's.
fn blame(error: &ActivationError) -> &'static str {
    match error {
        ActivationError::Sandbox(_) => NOT_PREPARED,
        _ => "",
    }
}
