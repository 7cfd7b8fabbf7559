//! An object as a value of the store.
//!
//! Size (8 bytes), time (8), MD5 (16) and number of parts (2), all that a listing needs; then the length
//! (4) of the JSON details, the details, and the bytes of an object that has no blob. Numbers are big-endian.

use bytes::{Buf, BufMut, Bytes};
use hyper::header::HeaderMap;
use serde::{Deserialize, Serialize};

use crate::s3::blobs::{Blob, Piece};
use crate::s3::intake::entity_tag;
use crate::store::{Kind, Value};

pub(super) const OUTLINE_BYTES: u32 = 34;

#[derive(Debug, Clone, Copy)]
pub(super) struct Outline {
    pub size: u64,
    /// Seconds since 1970.
    pub modified: u64,
    pub md5: [u8; 16],
    /// 0 unless it came by multipart upload.
    pub parts: u16,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Details {
    /// Each character of a value stands for one byte.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    headers: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksum: Option<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blob: Option<(Blob, Vec<Piece>)>,
}

#[derive(Debug)]
pub(super) struct Object {
    pub outline: Outline,
    pub details: Details,
    pub inline: Bytes,
}

impl Outline {
    pub fn decode(bytes: &mut Bytes) -> Option<Self> {
        let (size, modified) = (bytes.try_get_u64().ok()?, bytes.try_get_u64().ok()?);
        let md5 = bytes.try_get_u128().ok()?.to_be_bytes();
        Some(Self {
            size,
            modified,
            md5,
            parts: bytes.try_get_u16().ok()?,
        })
    }

    pub fn tag(&self) -> String {
        entity_tag(&self.md5, self.parts)
    }
}

impl Details {
    pub fn with_headers(headers: &HeaderMap) -> Self {
        let as_text = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
        let headers = headers
            .iter()
            .map(|(name, value)| (name.to_string(), as_text(value.as_bytes())));
        Self {
            headers: headers.collect(),
            ..Self::default()
        }
    }

    pub fn headers(&self) -> impl Iterator<Item = (&str, Vec<u8>)> {
        self.headers
            .iter()
            .map(|(name, value)| (&**name, value.chars().map(|c| c as u8).collect()))
    }
}

impl Object {
    pub fn decode(value: Value) -> Option<Self> {
        let mut bytes = value.bytes;
        let outline = Outline::decode(&mut bytes)?;
        let length = bytes.try_get_u32().ok()? as usize;
        let details = serde_json::from_slice(bytes.get(..length)?).ok()?;
        Some(Self {
            outline,
            details,
            inline: bytes.slice(length..),
        })
    }

    pub fn encode(&self) -> Value {
        // Strings and numbers always serialise.
        let details = serde_json::to_vec(&self.details).unwrap_or_default();
        let mut bytes = Vec::new();
        bytes.put_u64(self.outline.size);
        bytes.put_u64(self.outline.modified);
        bytes.put_slice(&self.outline.md5);
        bytes.put_u16(self.outline.parts);
        bytes.put_u32(details.len() as u32);
        bytes.put_slice(&details);
        bytes.put_slice(&self.inline);
        Value {
            kind: Kind::Bytes,
            bytes: bytes.into(),
        }
    }

    pub fn blob(&self) -> Option<&Blob> {
        self.details.blob.as_ref().map(|(blob, _)| blob)
    }
}
