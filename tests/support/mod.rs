//! Starts the real binary in a folder of its own, and talks to it as the invoker does.
#![allow(dead_code, unused_imports, reason = "each test program uses a part")]

mod archive;
mod client;
mod databases;
mod dev;
mod home;
mod programs;
mod proxy;
mod servers;
mod tenants;

use std::time::{Duration, Instant};

pub use archive::{tar_gz, zip};
pub use client::{Client, Reply, deadline_in};
pub use databases::{Engine, TestDatabase, block_on};
pub use dev::{Dev, EVAL, NAMESPACE_KEY, Response, Running};
pub use home::{Home, Host, Output, POLICY};
pub use programs::{compile, compile_go, compile_java, compile_library};
pub use proxy::{MARKER, Proxy, descendants_of, is_alive, kill_and_wait};
pub use servers::{Certificates, Server, clients_folder, free_port, python};
pub use tenants::*;

/// Waits for something that must happen, for long enough that a busy machine makes no difference.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let give_up = Instant::now() + Duration::from_secs(30);
    while !happened() {
        assert!(Instant::now() < give_up, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn assert_contains(text: impl AsRef<str>, part: &str) {
    let text = text.as_ref();
    assert!(text.contains(part), "expected {part:?} in:\n{text:.4000}");
}

#[track_caller]
pub fn assert_lacks(text: impl AsRef<str>, part: &str) {
    let text = text.as_ref();
    assert!(!text.contains(part), "found {part:?} in:\n{text:.4000}");
}
