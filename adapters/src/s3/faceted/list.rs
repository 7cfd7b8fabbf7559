//! ListObjectsV2. A token is the last name given out, so it says nothing of hidden objects.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use percent_encoding::utf8_percent_encode;
use trapeze_policy::ReadPermit;

use super::Faceted;
use super::object::{OUTLINE_BYTES, Outline};
use crate::database::DatabaseError;
use crate::s3::remote::RESERVED_IN_A_KEY;
use crate::s3::xml::Document;
use crate::s3::{Outcome, S3Error};
use crate::store::Range;

const MAX_KEYS: u32 = 1000;

/// A name, and `None` if it is a common prefix.
type Entry = (String, Option<Outline>);

impl Faceted {
    pub(super) async fn list(self) -> Outcome {
        let (session, call) = (&self.session, &self.call);
        let slot = session.request_slot().await;
        let most = call.number("max-keys")?.unwrap_or(MAX_KEYS).min(MAX_KEYS) as usize;
        let permit = session.policy().read_store(&session.label()?);
        let mut entries = session
            .attempt(self.read_entries(&permit, self.range()?, most + 1))
            .await?;
        let is_truncated = entries.len() > most && most > 0;
        entries.truncate(most);

        let encoding = call.option("encoding-type");
        let encode = |name: &str| match encoding {
            Some(_) => utf8_percent_encode(name, RESERVED_IN_A_KEY).to_string(),
            None => name.into(),
        };
        let element = |(name, outline): &Entry| match outline {
            None => Document::plain("CommonPrefixes").text("Prefix", encode(name)),
            Some(outline) => Document::plain("Contents")
                .text("Key", encode(name))
                .time("LastModified", outline.modified)
                .text("ETag", outline.tag())
                .text("Size", outline.size)
                .text("StorageClass", "STANDARD"),
        };
        let (objects, prefixes): (Vec<_>, Vec<_>) =
            entries.iter().partition(|(_, outline)| outline.is_some());
        let document = Document::root("ListBucketResult")
            .text("Name", &call.bucket)
            .text("Prefix", encode(call.option("prefix").unwrap_or_default()))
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
        Ok(document
            .children(objects.into_iter().chain(prefixes).map(element))
            .into_response_holding(slot))
    }

    fn range(&self) -> Outcome<Range> {
        let mut range =
            Range::starting_with(self.store_key(self.call.option("prefix").unwrap_or_default()));
        let Some(token) = self.call.option("continuation-token") else {
            self.call
                .option("start-after")
                .inspect(|key| range.skip_past(&self.store_key(key)));
            return Ok(range);
        };
        let text = BASE64_URL_SAFE_NO_PAD
            .decode(token)
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok());
        match text.as_deref().and_then(|text| text.split_at_checked(1)) {
            Some(("k", key)) => range.skip_past(&self.store_key(key)),
            Some(("p", prefix)) => range.skip_all_starting_with(&self.store_key(prefix)),
            _ => return Err(S3Error::invalid("the continuation token is not valid")),
        }
        Ok(range)
    }

    async fn read_entries(
        &self,
        permit: &ReadPermit,
        range: Range,
        most: usize,
    ) -> Result<Vec<Entry>, DatabaseError> {
        let prefix = self.call.option("prefix").unwrap_or_default();
        let delimiter = self
            .call
            .option("delimiter")
            .filter(|delimiter| !delimiter.is_empty());
        let bucket_bytes = self.store_key("").len();
        let mut listing = self.session.store().list(permit, range, OUTLINE_BYTES);
        let mut entries = Vec::new();
        while entries.len() < most
            && let Some((key, mut value)) = listing.next().await?
        {
            let key = String::from_utf8_lossy(key.get(bucket_bytes..).unwrap_or_default());
            let rest = key.strip_prefix(prefix).unwrap_or_default();
            match delimiter.and_then(|delimiter| Some((rest.split_once(delimiter)?.0, delimiter))) {
                Some((folder, delimiter)) => {
                    let common = [prefix, folder, delimiter].concat();
                    listing
                        .range
                        .skip_all_starting_with(&self.store_key(&common));
                    entries.push((common, None));
                }
                None => entries.extend(
                    Outline::decode(&mut value.bytes).map(|outline| (key.into(), Some(outline))),
                ),
            }
        }
        Ok(entries)
    }
}

fn token((name, outline): &Entry) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(format!(
        "{}{name}",
        if outline.is_some() { 'k' } else { 'p' }
    ))
}
