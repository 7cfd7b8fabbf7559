//! The shim: everything that an activation can do outside its sandbox, and the backends behind it.
//!
//! No code here compares labels. Each adapter asks the policy, and gives its backend the permit.

pub mod application;
pub mod audit;
mod aws;
pub mod clock;
pub mod database;
mod email;
pub mod envelope;
mod http;
pub mod invoke;
pub mod json;
pub mod log;
pub mod monitor;
pub mod operator;
pub mod random;
mod rekognition;
pub mod s3;
pub mod secret;
pub mod shim;
pub mod store;
pub mod streams;
mod trusted_client;
pub mod users;
pub mod whisk;
pub mod worker;
pub mod workflows;

pub use trusted_client::trusted_client;

/// The innermost error is the one that says what happened.
fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
