//! The checksums that SDKs send with a body.

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256};
use crc_fast::{CrcAlgorithm, Digest};

pub(super) enum Checksum {
    /// The checksum is a CRC. The second field gives its length in bytes.
    Crc(Box<Digest>, usize),
    Hash(Box<Context>),
}

impl Checksum {
    /// Starts a checksum of the kind that a header of this name holds.
    pub fn named(header: &str) -> Option<Self> {
        let crc = |algorithm, length| Self::Crc(Digest::new(algorithm).into(), length);
        Some(match header.strip_prefix("x-amz-checksum-")? {
            "crc32" => crc(CrcAlgorithm::Crc32IsoHdlc, 4),
            "crc32c" => crc(CrcAlgorithm::Crc32Iscsi, 4),
            "crc64nvme" => crc(CrcAlgorithm::Crc64Nvme, 8),
            "sha1" => Self::Hash(Context::new(&SHA1_FOR_LEGACY_USE_ONLY).into()),
            "sha256" => Self::Hash(Context::new(&SHA256).into()),
            _ => return None,
        })
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(digest, _) => digest.update(bytes),
            Self::Hash(context) => context.update(bytes),
        }
    }

    pub fn finish(self) -> Vec<u8> {
        match self {
            Self::Crc(digest, length) => digest.finalize().to_be_bytes()[8 - length..].into(),
            Self::Hash(context) => context.finish().as_ref().into(),
        }
    }
}
