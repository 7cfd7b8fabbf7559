//! Calls from one action to another, and from a worker to an action.

mod caller;
pub(crate) mod claims;
pub mod message;
mod no_answer;
mod outcome;
mod outgoing;
pub(crate) mod raises;
mod waiting;

pub(crate) use caller::Caller;
pub use message::Ending;
pub use outcome::{CallError, Outcome};
pub use outgoing::{Calls, Invocation, Invoked};
pub(crate) use waiting::Task;
