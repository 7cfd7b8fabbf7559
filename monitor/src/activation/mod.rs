//! The two ends of an activation: the label at which it starts, and who is told its result, and when.
//!
//! A proxy takes these steps, and names no label in any of them:
//!
//! 1. [`Activation::admit`] finds the caller's label from a login or an envelope.
//! 2. [`Bookkeeper::prepare`] checks that the action may run.
//! 3. [`Activation::begin`] gives a fresh process's context its label.
//! 4. [`Activation::judge`] ends the context, and labels the outcome.
//! 5. [`Activation::release`] gives the answer that the caller may have, at the time when it may have it.

mod action;
mod admission;
mod bookkeeping;
mod credentials;
mod entry;
mod error;
mod handle;
mod parameters;
mod recorder;
mod release;
mod route;
#[cfg(test)]
mod tests;
mod web;
mod wrapping;

use std::sync::OnceLock;

use tokio::time::Instant;
use trapeze_policy::{Grants, SecurityContext};

use crate::causes::Causes;
pub use action::{Action, Membership};
pub use admission::{Input, Rejected, Request};
pub use bookkeeping::{Bookkeeper, STORE_TIMEOUT};
pub use entry::Process;
pub use error::{EntryError, ParameterError, Refusal, ReleaseError, RunError};
pub use handle::ContextHandle;
pub use release::{Report, Schedule, Verdict};
use route::Route;
pub use wrapping::has_error;

/// An `Activation` is one run of an action, for a request that has been admitted. Only a login, an opened
/// envelope or the operator's own command can make one.
#[derive(Debug)]
pub struct Activation<'a> {
    action: &'a Action,
    id: String,
    /// Whoever sent the request has this security context.
    caller: SecurityContext,
    /// The request's user has these grants. For a call, they are read when the activation begins.
    grants: OnceLock<Grants>,
    route: Route,
    /// These activations led to this one.
    causes: Causes,
    began: Instant,
    deadline: Instant,
}

impl Activation<'_> {
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Returns the time at which it was admitted.
    pub fn began(&self) -> Instant {
        self.began
    }

    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Says whether whoever waits for it expects an error as an HTTP response.
    pub fn is_web_request(&self) -> bool {
        self.route.is_web_request
    }
}
