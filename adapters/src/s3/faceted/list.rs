//! ListObjectsV2. A token is the last name given out, so it says nothing of hidden objects.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use percent_encoding::utf8_percent_encode;
use trapeze_monitor_api::objects::{Entry, RESERVED_IN_A_KEY, Resume};

use super::Faceted;
use crate::s3::error::S3Error;
use crate::s3::response::{self, Outcome};
use crate::s3::xml::Document;

const MAX_KEYS: u32 = 1000;

impl Faceted<'_> {
    pub(super) async fn list(self) -> Outcome {
        let (cx, call) = (&self.cx, &self.call);
        let slot = cx.request_slot().await;
        let most = call.number("max-keys")?.unwrap_or(MAX_KEYS).min(MAX_KEYS) as usize;
        let prefix = call.option("prefix").unwrap_or_default();
        let delimiter = call.option("delimiter").filter(|it| !it.is_empty());
        let mut entries = self
            .bucket
            .list(prefix, delimiter, self.resume()?, most + 1)
            .await?;
        let is_truncated = entries.len() > most && most > 0;
        entries.truncate(most);

        let encoding = call.option("encoding-type");
        let encode = |name: &str| match encoding {
            Some(_) => utf8_percent_encode(name, RESERVED_IN_A_KEY).to_string(),
            None => name.into(),
        };
        let element = |Entry { name, summary }: &Entry| match summary {
            None => Document::plain("CommonPrefixes").text("Prefix", encode(name)),
            Some(summary) => Document::plain("Contents")
                .text("Key", encode(name))
                .time("LastModified", summary.modified)
                .text("ETag", summary.tag())
                .text("Size", summary.size)
                .text("StorageClass", "STANDARD"),
        };
        let (objects, prefixes): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| entry.summary.is_some());
        let document = Document::root("ListBucketResult")
            .text("Name", &call.bucket)
            .text("Prefix", encode(prefix))
            .optional("Delimiter", call.option("delimiter").map(encode))
            .optional("StartAfter", call.option("start-after").map(encode))
            .optional("EncodingType", encoding)
            .optional("ContinuationToken", call.option("continuation-token"))
            .optional(
                "NextContinuationToken",
                entries.last().filter(|_| is_truncated).map(token),
            )
            .text("KeyCount", entries.len())
            .text("MaxKeys", most)
            .text("IsTruncated", is_truncated);
        let document = document.children(objects.into_iter().chain(prefixes).map(element));
        Ok(response::of_document(document, slot))
    }

    fn resume(&self) -> Outcome<Resume> {
        let Some(token) = self.call.option("continuation-token") else {
            let after = self.call.option("start-after");
            return Ok(after.map_or(Resume::AtTheStart, |key| Resume::AfterKey(key.into())));
        };
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(token).ok();
        let text = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
        match text.as_deref().and_then(|text| text.split_at_checked(1)) {
            Some(("k", key)) => Ok(Resume::AfterKey(key.into())),
            Some(("p", prefix)) => Ok(Resume::AfterPrefix(prefix.into())),
            _ => Err(S3Error::invalid("the continuation token is not valid")),
        }
    }
}

fn token(Entry { name, summary }: &Entry) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(format!(
        "{}{name}",
        if summary.is_some() { 'k' } else { 'p' }
    ))
}
