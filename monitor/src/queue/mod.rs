//! Work that is kept in the database until it is done: jobs, and the one-way requests that a job sends.

pub(crate) mod jobs;
pub(crate) mod journal;
pub(crate) mod pending;
