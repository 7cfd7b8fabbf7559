//! Builds from thunks, in the formats of gg (Fouladi et al.).
//!
//! A [`Thunk`] names a program and all its inputs by hash. A [`Recipe`] makes one in a [`Workspace`], and
//! [`infer`] makes them from a build's commands. The [`client`] has them run by the [`service`], which is
//! ordinary sandboxed code: it knows nothing of labels.

pub mod client;
mod executor;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod hash;
mod image;
pub mod infer;
mod placeholder;
mod recipe;
pub mod service;
mod storage;
mod thunk;
mod wire;
mod workspace;

pub use hash::{Hash, Reference};
pub use recipe::Recipe;
pub use thunk::{Input, Thunk};
pub use workspace::Workspace;
