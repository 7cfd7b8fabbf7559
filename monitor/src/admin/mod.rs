//! What the operator's commands keep in the database, and do to it as a whole.

pub mod archive;
mod census;
pub mod disabled;
pub mod erasure;
pub mod orders;
pub mod tenant_archive;
mod unfinished;
