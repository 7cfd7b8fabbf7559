//! The reference monitor. It alone has the database, the keys and the clients that reach other machines,
//! and it asks the policy before it uses any of them for an activation.
//!
//! Each module uses only those listed before it:
//!
//! 1. Mechanisms, which decide nothing: `database`, `keys`, `clients`, and the tables of `audit`, `users`,
//!    `store` and `queue`. With them comes `login`, which finds the label of a caller's credentials.
//! 2. The [`Context`], which holds one activation's label, budgets and audit trail.
//! 3. What a context can do: `values`, `objects`, `calls`, `egress`, `streams`, `workflows`, `schedules`,
//!    `user`, `secrets` and `raise`. In each, the check and the effect are one call, and no caller can say at
//!    which label to act.
//! 4. `activation`, which makes a context from a login or an envelope, and releases its result.
//!
//! Adapters and the worker see only the part of this crate that `trapeze-monitor-api` lists.

#[macro_use]
mod opaque;

pub mod activation;
pub mod admin;
pub mod application;
pub mod audit;
pub mod calls;
mod causes;
pub mod clients;
mod context;
pub mod database;
mod deployment;
pub mod egress;
mod ids;
pub mod keys;
pub mod login;
pub mod metrics;
mod monitor;
pub mod objects;
mod queue;
mod raise;
pub mod schedules;
pub mod secret;
pub mod secrets;
mod state;
pub mod store;
pub mod streams;
pub mod timetable;
pub mod user;
pub mod users;
pub mod values;
pub mod worker;
pub mod workflows;

pub use context::{Context, Fault, Slot};
pub use deployment::Deployment;
pub use monitor::{Monitor, Resources};
pub use queue::jobs::{NEVER, RetryableError};
pub use raise::RaiseError;
pub use state::State;
