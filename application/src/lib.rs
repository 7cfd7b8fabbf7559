//! An application: a folder with one manifest. This crate reads it, turns it into OpenWhisk actions,
//! and puts those on a real OpenWhisk or runs them on this machine.

pub mod connection;
pub mod deploy;
pub mod dev;
mod document;
pub mod init;
mod manifest;
mod package;
mod secrets;
mod sources;
pub mod worker;

pub use manifest::{Action, App, MANIFEST, Sequence, Web, load};
