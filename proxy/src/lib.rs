//! The OpenWhisk action protocol, authentication and the life of an activation.
//!
//! Everything runs on one thread. The [`server`] queues each request for the [`Runtime`], which
//! takes them one at a time: authenticate, label, run in a fresh process, answer.

pub mod auth;
mod code;
mod contract;
mod log;
mod runtime;
pub mod server;
mod settings;
mod site;
mod size;
mod state;
pub mod text;

pub use code::Code;
pub use contract::{Answer, Init, Run};
pub use log::{Destination, END_MARKER, ENDING_NOTE, NOTE_PREFIX};
pub use runtime::Runtime;
pub use settings::{Limits, Settings};
pub use site::Isolation;
pub use size::Size;
pub use state::State;
