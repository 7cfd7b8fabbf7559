//! Calls from one action to another, and from a worker to an action.

mod caller;
mod causes;
pub mod claims;
mod deployment;
pub mod letter;
mod outcome;
mod outgoing;
pub(crate) mod raises;
pub(crate) mod rest;
pub(crate) mod route;
mod waiting;

pub use caller::Caller;
pub use causes::Causes;
pub use deployment::Deployment;
pub use letter::{Ending, Spelled};
pub use outcome::{CallError, Outcome};
pub(crate) use outgoing::{Platform, Turns};
