//! Runs one process tree at a time under Landlock, seccomp and ptrace.
//!
//! A [`Sandbox`] is the caller's handle on a *supervisor*: a separate, single-threaded,
//! unprivileged process that holds none of the caller's secrets. The supervisor starts each tree,
//! answers the system calls that the kernel cannot judge, enforces the limits, kills the whole
//! tree and purges the scratch directory before it starts the next. A tree can leave a
//! *template*, a stopped process of which later trees are copies.
#![allow(unsafe_code, reason = "this crate is where Trapeze calls the kernel")]

mod arch;
mod broker;
mod call;
mod command;
mod config;
mod container;
mod error;
mod files;
mod filter;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod guard;
mod handle;
mod ids;
mod kernel;
mod kernel_file;
mod network;
mod protocol;
mod reporter;
mod rules;
mod scratch;
mod setting;
mod supervisor;
mod sys;
mod system_paths;
mod thread_status;
mod wire;

pub use command::Command;
pub use config::{Config, Limits, NameServer, PrivateRoot};
pub use container::ContainerMemory;
pub use error::Error;
pub use guard::{Guarded, Unguarded, memory_guard};
pub use handle::{Event, Sandbox, Streams};
pub use kernel::{Requirement, check_kernel, hide_own_memory};
pub use protocol::{End, Refusal};
pub use scratch::purge;
pub use supervisor::{sandbox_user, supervise};
pub use system_paths::system_paths;

/// With this Node addon, a process can offer itself to [`Sandbox::freeze`].
pub const NODE_ADDON: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/fork.node"));
