//! Multipart uploads.

use hyper::StatusCode;
use trapeze_common::xml;
use trapeze_monitor_api::objects::{ObjectBody, Part, entity_tag};

use super::Faceted;
use crate::s3::error::S3Error;
use crate::s3::request_body::RequestBody;
use crate::s3::response::{self, Outcome};
use crate::s3::xml::Document;

const MAX_PARTS: u32 = 10_000;
const PARTS_PER_PAGE: u32 = 1000;

impl Faceted<'_> {
    pub(super) async fn create_upload(self) -> Outcome {
        let id = self
            .bucket
            .create_upload(&self.call.key, &self.call.headers)
            .await?;
        let result = self.about_upload("InitiateMultipartUploadResult");
        Ok(response::of_document(result.text("UploadId", id), None))
    }

    pub(super) async fn upload_part(self, body: &mut RequestBody) -> Outcome {
        let number = self
            .call
            .number("partNumber")?
            .filter(|number| (1..=MAX_PARTS).contains(number));
        let number = number
            .ok_or_else(|| S3Error::invalid(format!("partNumber must be 1 to {MAX_PARTS}")))?;
        self.bucket
            .upload_part(&self.call.key, self.upload_id(), number, body)
            .await?;
        response::acknowledge(body.digest())
    }

    pub(super) async fn list_parts(self) -> Outcome {
        let (call, slot) = (&self.call, self.cx.request_slot().await);
        let parts = self.bucket.parts(&call.key, self.upload_id()).await?;
        let after = call
            .number("part-number-marker")?
            .unwrap_or(0)
            .min(MAX_PARTS);
        let most = call
            .number("max-parts")?
            .unwrap_or(PARTS_PER_PAGE)
            .min(PARTS_PER_PAGE) as usize;
        let page: Vec<_> = parts.range(after + 1..).take(most).collect();
        let last = page.last().map_or(after, |(number, _)| **number);
        let element = |(number, part): (&u32, &Part)| {
            Document::plain("Part")
                .text("PartNumber", number)
                .time("LastModified", part.modified)
                .text("ETag", entity_tag(&part.md5, 0))
                .text("Size", part.size())
        };
        let result = self
            .about_upload("ListPartsResult")
            .text("UploadId", self.upload_id())
            .text("PartNumberMarker", after)
            .text("NextPartNumberMarker", last)
            .text("MaxParts", most)
            .text("IsTruncated", parts.range(last + 1..).next().is_some())
            .children(page.into_iter().map(element));
        Ok(response::of_document(result, slot))
    }

    pub(super) async fn complete_upload(self, body: &mut RequestBody) -> Outcome {
        let _slot = self.cx.request_slot().await;
        body.ignore_checksum();
        let listed = parse_completion(&body.read_document().await?)?;
        let (key, id) = (&self.call.key, self.upload_id());
        let object = self
            .bucket
            .complete_upload(key, id, listed, self.condition()?)
            .await?;
        let result = self.about_upload("CompleteMultipartUploadResult");
        Ok(response::of_document(
            result.text("ETag", object.tag()),
            None,
        ))
    }

    pub(super) async fn abort_upload(self) -> Outcome {
        self.bucket
            .abort_upload(&self.call.key, self.upload_id())
            .await?;
        Ok(response::empty(StatusCode::NO_CONTENT))
    }

    fn upload_id(&self) -> &str {
        self.call.option("uploadId").unwrap_or_default()
    }

    fn about_upload(&self, root: &'static str) -> Document {
        Document::root(root)
            .text("Bucket", &self.call.bucket)
            .text("Key", &self.call.key)
    }
}

/// Returns each part's number and tag.
fn parse_completion(bytes: &[u8]) -> Outcome<Vec<(u32, String)>> {
    let document = xml::parse(bytes)?;
    let read = |part| {
        let number = xml::field(part, "PartNumber")?.trim().parse().ok()?;
        Some((
            number,
            xml::field(part, "ETag")?
                .trim()
                .trim_matches('"')
                .to_owned(),
        ))
    };
    let parts: Option<Vec<_>> = xml::named(document.root_element(), "Part")
        .map(read)
        .collect();
    let parts = parts.filter(|parts| !parts.is_empty());
    let parts = parts
        .ok_or_else(|| xml::malformed("it must list parts, each with a PartNumber and an ETag"))?;
    if !parts.is_sorted_by(|one, next| one.0 < next.0) {
        return Err(S3Error::new(
            400,
            "InvalidPartOrder",
            "the parts must be listed in rising order",
        ));
    }
    Ok(parts)
}
