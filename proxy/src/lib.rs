//! The proxy, which takes an action's requests and runs each in a fresh, sandboxed process.
//!
//! Everything runs on one thread. A request passes through these modules, from top to bottom:
//!
//! - [`host`] speaks the platform's protocol, and queues each request.
//! - `runtime` holds the action, and takes the requests one at a time.
//! - `activation` is the pipeline that has the monitor label a request, runs it, and sends the answer that
//!   the monitor releases.
//! - `process` launches and supervises the sandboxed processes.
//! - `language` knows how the code of each language is recognised, started and heard from.

mod activation;
mod code;
mod error;
#[cfg(feature = "fuzz")]
pub mod fuzz;
pub mod host;
mod language;
mod log;
mod process;
mod runtime;
mod settings;
mod size;

pub use activation::Request;
pub use code::{Code, read_samples, samples_file};
pub use log::{END_MARKER, ENDING_NOTE, LogDestination, NOTE_PREFIX, SAMPLE_NOTE};
pub use process::{Isolation, memory_guard};
pub use runtime::Runtime;
pub use settings::{Limits, Settings};
pub use size::Size;
