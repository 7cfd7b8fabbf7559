//! The clients that reach other machines. They decide nothing: `egress` and `calls` ask the policy first.

pub(crate) mod aws;
pub(crate) mod http;
pub(crate) mod mail;
pub mod openwhisk;
mod roots;
pub(crate) mod s3;
mod trusted;

pub use roots::trusted_roots;
pub use trusted::trusted_client;

/// Returns the innermost error's text, which is the one that says what happened.
fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
