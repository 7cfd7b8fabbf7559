//! Why a request to a bucket has failed.

use crate::context::Fault;

/// A `BodyError` gives an adapter's own reason why a body is not whole or not right. It is handed back
/// unchanged.
pub type BodyError = trapeze_common::BoxError;

/// An `ObjectError` says why a request to a bucket failed. The code reads these, so none may depend on data
/// hidden from it.
#[derive(Debug, thiserror::Error)]
pub enum ObjectError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Body(BodyError),
    #[error("The specified key does not exist.")]
    NoSuchKey,
    #[error("a condition of the request does not hold")]
    ConditionFailed,
    #[error("there is no such upload at this label")]
    NoSuchUpload,
    #[error("there is no part {0} with this ETag")]
    NoSuchPart(u32),
    #[error("each part but the last must have 5 MB or more")]
    PartTooSmall,
    #[error("a key in an external bucket cannot have . or .. between its slashes")]
    UnsafeKey,
}
