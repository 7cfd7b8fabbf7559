//! What an adapter cannot write. Each example is a test that is compiled with this crate's own
//! dependencies. Under `scripts/test`, each one that must fail has to fail with the error that it names.
//!
//! # It cannot name a label to act at
//!
//! A read is made at the label that the activation has:
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! cx.store().get("key").await?;
//! # Ok(())
//! # }
//! ```
//!
//! It takes no other:
//!
//! ```compile_fail,E0061
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! cx.store().get("key", "top").await?;
//! # Ok(())
//! # }
//! ```
//!
//! An adapter cannot make a label, take one from its context, or ask the policy for a permit:
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let label = trapeze_policy::Label::public();
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let label = cx.label()?;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let policy = cx.policy();
//! # Ok(())
//! # }
//! ```
//!
//! It cannot make a context, or move one to a label without asking for a raise:
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let make = Context::new;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let begin = Context::begin;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let rise = Context::rise;
//! # Ok(())
//! # }
//! ```
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let raise = Context::raise;
//! # Ok(())
//! # }
//! ```
//!
//! # It cannot reach SQL or a key
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let open = trapeze_monitor::database::Database::sqlite;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! type Connection = sqlx::SqliteConnection;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let database = cx.database();
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let monitor = cx.monitor();
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0624
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let keys = &cx.deployment()?.keys;
//! # Ok(())
//! # }
//! ```
//!
//! # It cannot send without a decision
//!
//! The decision and the request are one call:
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # use trapeze_monitor_api::http::{Origin, OutgoingRequest};
//! # async fn adapter(cx: &Arc<Context>, origin: Origin, request: OutgoingRequest) -> Result<(), Fault> {
//! let reply = cx.http().send(origin, request).await;
//! # Ok(())
//! # }
//! ```
//!
//! There is no other client:
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let client = reqwest::Client::new();
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! type Mailer = lettre::SmtpTransport;
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0433
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let client = trapeze_monitor::clients::trusted_client;
//! # Ok(())
//! # }
//! ```
//!
//! An external bucket can be asked only through the monitor, and does not show where it is:
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let bucket = cx.external_bucket("shared").await?.unwrap();
//! # Ok(())
//! # }
//! ```
//!
//! ```compile_fail,E0616
//! # use std::sync::Arc;
//! # use trapeze_monitor_api::{Context, Fault};
//! # async fn adapter(cx: &Arc<Context>) -> Result<(), Fault> {
//! let bucket = cx.external_bucket("shared").await?.unwrap().bucket;
//! # Ok(())
//! # }
//! ```
//!
//! Every crate can name the standard library's files and sockets. `adapters/clippy.toml` forbids those.
