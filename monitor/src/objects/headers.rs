//! The headers that belong to an object.

use hyper::header::{HeaderMap, HeaderName, HeaderValue};

/// These headers are stored with an object and given back with it, besides every `x-amz-meta-*`.
const DESCRIPTIVE: [&str; 6] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
];

const CHECKSUMS: [&str; 5] = [
    "x-amz-checksum-crc32",
    "x-amz-checksum-crc32c",
    "x-amz-checksum-crc64nvme",
    "x-amz-checksum-sha1",
    "x-amz-checksum-sha256",
];

pub fn is_checksum(name: &str) -> bool {
    CHECKSUMS.contains(&name)
}

pub(crate) fn is_descriptive(name: &HeaderName) -> bool {
    DESCRIPTIVE.contains(&name.as_str()) || name.as_str().starts_with("x-amz-meta-")
}

/// Returns the headers that belong to the object, and not to its way here.
pub fn descriptive(headers: &HeaderMap) -> HeaderMap {
    let of_the_object = |(name, value): (&HeaderName, &HeaderValue)| match value.to_str() {
        Ok(codings) if name == "content-encoding" => {
            let kept: Vec<_> = codings
                .split(',')
                .map(str::trim)
                .filter(|coding| *coding != "aws-chunked")
                .collect();
            let value = HeaderValue::try_from(kept.join(", "))
                .ok()
                .filter(|value| !value.is_empty());
            value.map(|value| (name.clone(), value))
        }
        _ => is_descriptive(name).then(|| (name.clone(), value.clone())),
    };
    headers.iter().filter_map(of_the_object).collect()
}

/// Says whether a value of `x-amz-acl` lets nobody read an object who cannot read its bucket.
pub fn is_private_acl(value: &HeaderValue) -> bool {
    value == "private" || value == "bucket-owner-full-control"
}
