//! The state of workflows, and the labels on it.
//!
//! A run is a tree of *threads*: the machine itself, and each branch of a Parallel or item of a Map. A
//! thread is a job with a label of its own, and takes a *turn* each time that a worker claims it.

mod branches;
mod callbacks;
mod definitions;
mod erase;
mod executions;
mod run;
mod thread;
mod thread_context;
mod tokens;

pub use branches::Gathered;
pub use callbacks::{TakenTask, TokenAnswer, TokenError};
pub(crate) use erase::{erase_from_run, is_queue_of_threads, runs_of};
pub use executions::{StartError, Workflow, Workflows};
pub(crate) use run::KEY_PREFIX;
pub use run::prune_records;
pub use thread::{Awaited, End, Phase, Position};
pub use thread_context::{Branches, Execution, Handler, NewBranch, Pause, ThreadContext};
pub use tokens::{Taken, TokenStatus};
