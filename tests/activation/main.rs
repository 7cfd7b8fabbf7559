//! The life of an activation: ordinary programs, limits, the log, a raise (G10) and recovery.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod limits;
mod log;
mod output;
mod programs;
mod raise;
mod recovery;
