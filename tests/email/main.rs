//! Email, from clients in the sandbox to a real SMTP server or the outbox.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod backends;
mod clients;
mod fixture;
mod labels;
mod protocol;
mod settings;
