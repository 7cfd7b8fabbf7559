//! The protocols by which a platform gives a [`Runtime`](crate::Runtime) its action and its requests.

pub mod http;
pub mod openwhisk;
