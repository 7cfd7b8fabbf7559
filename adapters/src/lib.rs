//! The shim: everything that an activation can do outside its sandbox, and the backends behind it.
//!
//! No code here compares labels. Each adapter asks the policy, and gives its backend the permit.

mod aws;
pub mod database;
mod email;
mod http;
pub mod s3;
pub mod shim;
pub mod store;
pub mod users;
