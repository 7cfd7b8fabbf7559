//! G9 for HTTP and HTTPS: unmodified clients in the sandbox, and real servers on loopback.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod clients;
mod failures;
mod hidden_replies;
mod messages;
mod origins;
mod raise;
mod rekognition;
mod secrets;
mod tcp;
mod throttling;
mod web;
