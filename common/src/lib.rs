//! Small tools that several crates need. None of them knows a label, a key or a backend.

pub mod back_off;
pub mod clock;
pub mod json;
pub mod log;
pub mod paths;
pub mod random;
pub mod text;
pub mod xml;

/// A `BoxError` is an error of any type, kept whole until it is printed.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;
