//! The bytes of large objects. A blob is a list of pieces, each written once under a random name.
//!
//! A blob has no label: only a facet that a reader may see can name one. A blob that no facet names is
//! *loose*, and is deleted when it expires.

use serde::{Deserialize, Serialize};
use trapeze_policy::BucketLocation;

use crate::clients::s3::RemoteBucket;

/// A chunk in the database holds this many bytes. The size is part of the stored format, as a piece's bytes
/// are found by it.
pub(crate) const CHUNK_BYTES: usize = 256 * 1024;

/// A `Blob` holds a blob's id, which is a random name. For a real bucket, its name, region and endpoint
/// follow, each after a space, so that the blob can be read and deleted whatever becomes of the policy.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Blob(pub String);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub name: String,
    pub size: u64,
}

impl Blob {
    pub fn at(name: &str, place: Option<&BucketLocation>) -> Self {
        let Some(place) = place else {
            return Self(name.into());
        };
        let [region, endpoint] =
            [&place.region, &place.endpoint].map(|part| part.as_deref().unwrap_or_default());
        Self(format!("{name} {} {region} {endpoint}", place.bucket))
    }

    pub fn name(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }

    /// Returns the real bucket that has its bytes, unless they are in the database.
    pub fn remote(&self) -> Option<RemoteBucket> {
        let parts = self.0.splitn(4, ' ').skip(1);
        let mut parts = parts.map(|part| (!part.is_empty()).then(|| part.to_owned()));
        let place = BucketLocation {
            bucket: parts.next()??,
            region: parts.next()?,
            endpoint: parts.next()?,
        };
        Some(RemoteBucket::new(place, None))
    }

    pub fn remote_key(&self, piece: &str) -> String {
        format!("trapeze/{}/{piece}", self.name())
    }
}
