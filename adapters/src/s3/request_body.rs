//! A request's body, decoded and checked as it streams. It ends well only if it is whole and right.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::header::{HeaderMap, HeaderName};
use md5::{Digest, Md5};
use trapeze_monitor_api::objects::{BodyDigest, BodyError, ObjectBody, headers::is_checksum};

use super::checksum::Checksum;
use super::chunked::Decoder;
use super::error::S3Error;
use super::response::{Body, Outcome};

/// One request's body may have this many bytes, which is S3's own limit.
const MAX_BYTES: u64 = 5 << 30;
const MAX_DOCUMENT_BYTES: usize = 2 << 20;

pub(super) struct RequestBody {
    body: Body,
    unread: Bytes,
    decoder: Option<Decoder>,
    /// This says whether the client is holding the body back until it is asked for it (`Expect: 100-continue`).
    is_withheld: bool,
    expected_size: Option<u64>,
    expected_md5: Option<String>,
    /// This holds the checksum header's name, its value unless that comes in a trailer, and the checksum so
    /// far.
    checksum: Option<(String, Option<String>, Option<Checksum>)>,
    md5: Md5,
    digest: BodyDigest,
    has_ended: bool,
}

impl RequestBody {
    pub fn from_client(body: Incoming, headers: &HeaderMap) -> Self {
        let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
        let is_chunked = header("x-amz-content-sha256")
            .is_some_and(|kind| kind.starts_with("STREAMING-"))
            || header("content-encoding").is_some_and(|codings| codings.contains("aws-chunked"));
        let in_header = headers
            .keys()
            .map(HeaderName::as_str)
            .find(|name| is_checksum(name));
        let name = in_header
            .or_else(|| header("x-amz-trailer"))
            .map(str::to_ascii_lowercase);
        let size = header("x-amz-decoded-content-length").and_then(|text| text.parse().ok());
        let size = size.or(body.size_hint().exact().filter(|_| !is_chunked));
        Self {
            decoder: is_chunked.then(Decoder::default),
            is_withheld: headers.contains_key("expect"),
            expected_md5: header("content-md5").map(String::from),
            checksum: name.map(|name| {
                (
                    name.clone(),
                    header(&name).map(String::from),
                    Checksum::named(&name),
                )
            }),
            ..Self::from_body(body.map_err(incomplete).boxed_unsync(), size)
        }
    }

    pub fn from_body(body: Body, expected_size: Option<u64>) -> Self {
        Self {
            body,
            unread: Bytes::new(),
            decoder: None,
            is_withheld: false,
            expected_size,
            expected_md5: None,
            checksum: None,
            md5: Md5::new(),
            digest: BodyDigest::default(),
            has_ended: false,
        }
    }

    /// Skips the checksum, for a request whose checksum header is about something other than its body.
    pub fn ignore_checksum(&mut self) {
        self.checksum = None;
    }

    async fn read(&mut self) -> Outcome<Option<Bytes>> {
        // Before the client is asked for any of it.
        check_size(self.expected_size.unwrap_or(0))?;
        self.is_withheld = false;
        while !self.has_ended {
            let data = match &mut self.decoder {
                Some(decoder) => decoder.take(&mut self.unread).map_err(incomplete)?,
                None => Some(std::mem::take(&mut self.unread)).filter(|data| !data.is_empty()),
            };
            if let Some(data) = data {
                return self.count(&data).map(|()| Some(data));
            }
            match self.body.frame().await.transpose()? {
                Some(frame) => self.unread = frame.into_data().unwrap_or_default(),
                None => self.check()?,
            }
        }
        Ok(None)
    }

    pub async fn read_document(&mut self) -> Outcome<Vec<u8>> {
        let mut document = Vec::new();
        while let Some(data) = self.read().await? {
            document.extend_from_slice(&data);
            if document.len() > MAX_DOCUMENT_BYTES {
                return Err(S3Error::new(
                    400,
                    "MaxMessageLengthExceeded",
                    "an XML body may take 2 MB",
                ));
            }
        }
        Ok(document)
    }

    /// Reads and drops the rest of the body. Otherwise a client that is still sending would see a broken pipe
    /// instead of the reason.
    pub async fn discard(mut self) {
        while !self.is_withheld && matches!(self.body.frame().await, Some(Ok(_))) {}
    }

    fn count(&mut self, data: &[u8]) -> Outcome<()> {
        self.digest.size += data.len() as u64;
        check_size(self.digest.size)?;
        self.md5.update(data);
        if let Some((_, _, Some(checksum))) = &mut self.checksum {
            checksum.update(data);
        }
        Ok(())
    }

    fn check(&mut self) -> Outcome<()> {
        let wrong = |name: &str| {
            S3Error::new(
                400,
                "BadDigest",
                format!("the body does not match its {name}"),
            )
        };
        self.decoder
            .as_mut()
            .map_or(Ok(()), Decoder::finish)
            .map_err(incomplete)?;
        if self
            .expected_size
            .is_some_and(|size| size != self.digest.size)
        {
            return Err(incomplete("its length is not the stated one"));
        }
        self.digest.md5 = std::mem::take(&mut self.md5).finalize().into();
        if self
            .expected_md5
            .as_ref()
            .is_some_and(|md5| *md5 != self.digest.content_md5())
        {
            return Err(wrong("Content-MD5"));
        }
        if let Some((name, in_header, checksum)) = self.checksum.take() {
            let checksum = checksum
                .ok_or_else(|| S3Error::not_implemented(format_args!("the trailer {name:?}")))?;
            let mut trailers = self.decoder.iter().flat_map(|decoder| &decoder.trailers);
            let stated = in_header.or_else(|| {
                trailers
                    .find(|(other, _)| *other == name)
                    .map(|(_, value)| value.clone())
            });
            let actual = BASE64_STANDARD.encode(checksum.finish());
            if stated.as_ref() != Some(&actual) {
                return Err(wrong(&name));
            }
            self.digest.checksum = Some((name, actual));
        }
        self.has_ended = true;
        Ok(())
    }
}

impl ObjectBody for RequestBody {
    async fn next(&mut self) -> Result<Option<Bytes>, BodyError> {
        Ok(self.read().await?)
    }

    fn digest(&self) -> &BodyDigest {
        &self.digest
    }
}

fn check_size(bytes: u64) -> Outcome<()> {
    if bytes > MAX_BYTES {
        let advice = "one request may carry 5 GB; use a multipart upload";
        return Err(S3Error::new(400, "EntityTooLarge", advice));
    }
    Ok(())
}

fn incomplete(cause: impl std::fmt::Display) -> S3Error {
    S3Error::new(
        400,
        "IncompleteBody",
        format!("the body is incomplete: {cause}"),
    )
}
