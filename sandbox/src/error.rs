//! The sandbox's errors, and a way to name the step that failed.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// An `Error` says why a sandbox could not be set up or has stopped working.
#[derive(Debug, Clone, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    /// The kernel or container lacks something that a guarantee rests on.
    #[error("{0}")]
    Unsupported(String),
    /// A [`PrivateRoot`](crate::PrivateRoot) cannot be set up here. A sandbox without one still works.
    #[error("namespaces are not available: {0}")]
    Namespaces(String),
    #[error("cannot {step}: {cause}")]
    Step { step: String, cause: String },
    #[error("the sandbox supervisor has stopped")]
    SupervisorGone,
}

/// `During` names the step that an operating-system error interrupted.
pub(crate) trait During<T> {
    fn during(self, step: impl Display) -> Result<T, Error>;
}

impl<T, E: Display> During<T> for Result<T, E> {
    fn during(self, step: impl Display) -> Result<T, Error> {
        self.map_err(|cause| Error::Step {
            step: step.to_string(),
            cause: cause.to_string(),
        })
    }
}
