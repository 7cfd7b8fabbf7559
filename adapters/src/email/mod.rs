//! The SMTP server for sandboxed code. Nothing is passed through: a whole message is read, and then handed to
//! the monitor.

mod command;
mod connection;
mod data;
mod lines;
mod reply;

pub(crate) use connection::{discard, serve};
