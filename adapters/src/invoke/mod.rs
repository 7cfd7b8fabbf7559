//! Calls from one action to another, and from a worker to an action.

mod caller;
mod deployment;
pub mod letter;
mod outgoing;
pub(crate) mod raises;
pub(crate) mod rest;
pub(crate) mod route;

pub use caller::{CallError, Caller, Outcome};
pub use deployment::Deployment;
pub use letter::{Ending, Spelled};
pub(crate) use outgoing::{Platform, Turns};
