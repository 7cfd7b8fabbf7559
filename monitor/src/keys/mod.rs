//! The keys, and all that is sealed or signed with them.

mod authority;
mod derivation;
pub mod envelope;
mod sealing;

pub(crate) use authority::Authority;
pub use derivation::{Key, new_secret};
pub use sealing::SealingKey;
