//! The body of an object, as an adapter hands it over a piece at a time.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};

use super::error::{BodyError, ObjectError};
use crate::clients::aws::Spool;
use crate::context::Context;

/// An `ObjectBody` gives an object's bytes, and ends well only if they are whole and right.
pub trait ObjectBody: Send {
    fn next(&mut self) -> impl Future<Output = Result<Option<Bytes>, BodyError>> + Send;

    /// Returns the digest, which is valid once `next` has given `None`.
    fn digest(&self) -> &BodyDigest;
}

/// A `BodyDigest` holds what is known of a body once all of it has been read.
#[derive(Debug, Clone, Default)]
pub struct BodyDigest {
    pub size: u64,
    pub md5: [u8; 16],
    /// The client sent a checksum header with this name and value, and it has been found right.
    pub checksum: Option<(String, String)>,
}

impl BodyDigest {
    pub fn content_md5(&self) -> String {
        BASE64_STANDARD.encode(self.md5)
    }

    /// Adds the header with which a real bucket checks the body.
    pub(crate) fn add_md5(&self, headers: &mut HeaderMap) {
        let value = HeaderValue::try_from(self.content_md5()).ok();
        headers.extend(value.map(|value| (HeaderName::from_static("content-md5"), value)));
    }
}

pub(super) async fn next(body: &mut impl ObjectBody) -> Result<Option<Bytes>, ObjectError> {
    body.next().await.map_err(ObjectError::Body)
}

/// Reads all of a body, so that nothing of it is sent before it has been checked.
pub(crate) async fn spool(cx: &Context, body: &mut impl ObjectBody) -> Result<Spool, ObjectError> {
    let mut spool = Spool::new(cx.monitor().state_directory.clone());
    while let Some(data) = next(body).await? {
        spool.push(&data).await.map_err(|error| {
            cx.unavailable(&format_args!(
                "cannot keep a body in the state directory: {error}"
            ))
        })?;
    }
    Ok(spool)
}
