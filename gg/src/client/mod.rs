//! The build client. It runs on one thread, in a [`LocalSet`](tokio::task::LocalSet).

mod batch;
mod graph;
mod progress;
mod remote;
mod targets;
mod transfers;
mod waits;

pub use graph::{Build, Options};
pub use progress::Tally;
pub use remote::{Remote, Settings};
pub use targets::Published;
