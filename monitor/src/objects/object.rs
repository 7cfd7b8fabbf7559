//! An object as a value of the store.
//!
//! A value begins with the size (8 bytes), time (8), MD5 (16) and number of parts (2), all that a listing
//! needs; then the length (4) of the JSON details, the details, and the bytes of an object that has no blob.
//! Numbers are big-endian.

use bytes::{Buf, BufMut, Bytes};
use hyper::header::HeaderMap;
use serde::{Deserialize, Serialize};

use super::headers;
use crate::store::blob::{Blob, Piece};
use crate::store::{Kind, Value};
use trapeze_common::clock::now_in_seconds;

pub(super) const SUMMARY_BYTES: u32 = 34;

/// An `ObjectSummary` holds all that a listing shows of an object.
#[derive(Debug, Clone, Copy)]
pub struct ObjectSummary {
    pub size: u64,
    /// The object was written at this time, in seconds since 1970.
    pub modified: u64,
    pub md5: [u8; 16],
    /// The object has this many parts, which is 0 unless it came by multipart upload.
    pub parts: u16,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Details {
    /// The object has these headers. Each character of a value stands for one byte.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    headers: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksum: Option<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blob: Option<(Blob, Vec<Piece>)>,
}

/// An `Object` stands for a stored object that its reader may see. Only the monitor can make one, and only
/// this can name a blob.
pub struct Object {
    pub summary: ObjectSummary,
    pub(super) details: Details,
    pub(super) inline: Bytes,
}

/// Returns an `ETag`. For an object of `parts` parts, `md5` is that of the parts' own.
pub fn entity_tag(md5: &[u8; 16], parts: u16) -> String {
    match parts {
        0 => format!("\"{}\"", hex::encode(md5)),
        _ => format!("\"{}-{parts}\"", hex::encode(md5)),
    }
}

impl ObjectSummary {
    /// Describes an object that is made now.
    pub(super) fn new(size: u64, md5: [u8; 16], parts: u16) -> Self {
        Self {
            size,
            modified: now_in_seconds().cast_unsigned(),
            md5,
            parts,
        }
    }

    /// Says whether a header's list of tags has this object's.
    pub fn matches(&self, list: &str) -> bool {
        let (tag, mut given) = (self.tag(), list.split(',').map(str::trim));
        given.any(|given| given == "*" || given.trim_matches('"') == tag.trim_matches('"'))
    }

    pub(super) fn decode(bytes: &mut Bytes) -> Option<Self> {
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
        let headers = headers::descriptive(headers);
        let headers = headers
            .iter()
            .map(|(name, value)| (name.to_string(), as_text(value.as_bytes())));
        Self {
            headers: headers.collect(),
            ..Self::default()
        }
    }
}

impl Object {
    pub fn headers(&self) -> impl Iterator<Item = (&str, Vec<u8>)> {
        self.details
            .headers
            .iter()
            .map(|(name, value)| (&**name, value.chars().map(|c| c as u8).collect()))
    }

    /// Returns the name and value of the checksum header that it was stored with.
    pub fn checksum(&self) -> Option<&(String, String)> {
        self.details.checksum.as_ref()
    }

    pub(super) fn decode(value: Value) -> Option<Self> {
        let mut bytes = value.bytes;
        let summary = ObjectSummary::decode(&mut bytes)?;
        let length = bytes.try_get_u32().ok()? as usize;
        let details = serde_json::from_slice(bytes.get(..length)?).ok()?;
        Some(Self {
            summary,
            details,
            inline: bytes.slice(length..),
        })
    }

    pub(super) fn encode(&self) -> Value {
        // Strings and numbers always serialise.
        let details = serde_json::to_vec(&self.details).unwrap_or_default();
        let mut bytes = Vec::new();
        bytes.put_u64(self.summary.size);
        bytes.put_u64(self.summary.modified);
        bytes.put_slice(&self.summary.md5);
        bytes.put_u16(self.summary.parts);
        bytes.put_u32(details.len() as u32);
        bytes.put_slice(&details);
        bytes.put_slice(&self.inline);
        Value {
            kind: Kind::Bytes,
            bytes: bytes.into(),
        }
    }

    pub(super) fn blob(&self) -> Option<&Blob> {
        self.details.blob.as_ref().map(|(blob, _)| blob)
    }
}

opaque_debug!(Object);
