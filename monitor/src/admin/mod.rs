//! What the operator's commands keep in the database, and do to it as a whole.

pub mod archive;
pub mod disabled;
pub mod orders;
