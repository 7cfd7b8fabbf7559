//! Fuzzes the parsers, in this process. `scripts/fuzz` gives each test many more inputs.
#![cfg(test)]

mod envelope;
mod files;
mod harness;
mod s3;
mod shim;
mod smtp;
