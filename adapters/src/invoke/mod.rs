//! Calls from one action to another, and from a worker to an action.

mod caller;
pub mod letter;
pub(crate) mod raises;

pub use caller::{CallError, Caller, Deployment, Outcome};
pub use letter::{Ending, Spelled};
