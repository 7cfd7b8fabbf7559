//! The ways in which loading an action, or running it, can fail. The texts are what a caller reads.

mod activation;
mod load;

pub(crate) use activation::ActivationError;
pub(crate) use load::LoadError;
