//! Launches and supervises the sandboxed processes in which actions run.
//!
//! A process here is a whole process tree: the one that was started, and all that it starts.

mod config;
mod environment;
mod io;
mod launcher;
mod layout;
mod streams;
mod supervisor;

pub(crate) use config::Config;
pub(crate) use io::ProcessIo;
pub(crate) use launcher::Launcher;
pub use layout::{Isolation, memory_guard};
