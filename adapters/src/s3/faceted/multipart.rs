//! Multipart uploads. An upload exists only at the label that began it: if a higher one could add a
//! part or end it, the lower one would see that.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use hyper::StatusCode;
use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use trapeze_policy::Label;

use super::Faceted;
use super::object::{Details, Object, Outline};
use crate::database::Row;
use crate::s3::blobs::{self, Blob, Piece, no_such_upload};
use crate::s3::intake::{Intake, entity_tag};
use crate::s3::xml::{self, Document};
use crate::s3::{Outcome, S3Error, call, empty};
use crate::shim::Session;
use crate::sql;
use crate::store::loose;

const MAX_PARTS: u32 = 10_000;
const MIN_PART_BYTES: u64 = 5 << 20;
const PARTS_PER_PAGE: u32 = 1000;

#[derive(Serialize, Deserialize)]
struct Upload {
    bucket: String,
    key: String,
    label: String,
    details: Details,
}

#[derive(Serialize, Deserialize)]
struct Part {
    piece: Piece,
    md5: [u8; 16],
    modified: u64,
}

impl Faceted {
    pub(super) async fn create_upload(self) -> Outcome {
        let mut upload = Upload {
            bucket: self.call.bucket.clone(),
            key: self.call.key.clone(),
            label: String::new(),
            details: Details::with_headers(&call::descriptive(&self.call.headers)),
        };
        let record = move |label: &Label| {
            upload.label = label.to_string();
            serde_json::to_vec(&upload).ok()
        };
        let blob = Blob::create(
            &self.session,
            self.place.as_ref(),
            blobs::KEPT_FOR_AN_UPLOAD,
            record,
        )
        .await?;
        Ok(self
            .about_upload("InitiateMultipartUploadResult")
            .text("UploadId", blob.name())
            .into_response())
    }

    pub(super) async fn upload_part(self, intake: &mut Intake) -> Outcome {
        let number = self
            .call
            .number("partNumber")?
            .filter(|number| (1..=MAX_PARTS).contains(number));
        let number = i64::from(
            number
                .ok_or_else(|| S3Error::invalid(format!("partNumber must be 1 to {MAX_PARTS}")))?,
        );
        let owner = self.session.label()?;
        let (blob, _) = self.find_upload(&owner).await?;
        let piece = blob
            .write(&self.session, Some(&owner), BytesMut::new(), intake)
            .await?;
        let part = Part {
            piece,
            md5: intake.summary().md5,
            modified: blobs::now().cast_unsigned(),
        };
        let record = serde_json::to_vec(&part).unwrap_or_default();
        self.with_upload(move |this, blob, _, _| async move {
            let replace = async {
                let key = this.store_key(&this.call.key);
                let mut lease = this.session.store().lock(&key).await?.lease;
                lease
                    .execute(sql!(
                        "DELETE FROM upload_parts WHERE blob_id = ? AND number = ?",
                        &*blob.0,
                        number
                    ))
                    .await?;
                let insert = "INSERT INTO upload_parts (blob_id, number, part) VALUES (?, ?, ?)";
                lease
                    .execute(sql!(insert, &*blob.0, number, &*record))
                    .await?;
                lease.commit().await
            };
            Ok(this.session.attempt(replace).await?)
        })
        .await?;
        intake.summary().acknowledge()
    }

    pub(super) async fn list_parts(self) -> Outcome {
        let slot = self.session.request_slot().await;
        let (blob, _) = self.find_upload(&self.session.label()?).await?;
        let after = self
            .call
            .number("part-number-marker")?
            .unwrap_or(0)
            .min(MAX_PARTS);
        let most = self
            .call
            .number("max-parts")?
            .unwrap_or(PARTS_PER_PAGE)
            .min(PARTS_PER_PAGE) as usize;
        let parts = read_parts(&self.session, &blob).await?;
        let page: Vec<_> = parts.range(after + 1..).take(most).collect();
        let last = page.last().map_or(after, |(number, _)| **number);
        let element = |(number, part): (&u32, &Part)| {
            let element = Document::plain("Part")
                .text("PartNumber", number)
                .time("LastModified", part.modified);
            element
                .text("ETag", entity_tag(&part.md5, 0))
                .text("Size", part.piece.size)
        };
        let document = self
            .about_upload("ListPartsResult")
            .text("UploadId", blob.name());
        let document = document
            .text("PartNumberMarker", after)
            .text("NextPartNumberMarker", last)
            .text("MaxParts", most);
        let document = document.text("IsTruncated", parts.range(last + 1..).next().is_some());
        Ok(document
            .children(page.into_iter().map(element))
            .into_response_holding(slot))
    }

    pub(super) async fn complete_upload(self, intake: &mut Intake) -> Outcome {
        let _slot = self.session.request_slot().await;
        intake.ignore_checksum();
        let listed = parse_completion(&intake.read_document().await?)?;
        self.with_upload(|this, blob, upload, label| async move {
            let (outline, pieces) = assemble(&listed, read_parts(&this.session, &blob).await?)?;
            let mut details = upload.details;
            details.blob = Some((blob, pieces));
            let change = this.change(Some(Object {
                outline,
                details,
                inline: Bytes::new(),
            }))?;
            change.commit(this.session.clone(), label).await?;
            Ok(this
                .about_upload("CompleteMultipartUploadResult")
                .text("ETag", outline.tag())
                .into_response())
        })
        .await
    }

    pub(super) async fn abort_upload(self) -> Outcome {
        self.with_upload(|this, blob, _, label| async move {
            blob.abandon(&this.session, &label).await
        })
        .await?;
        Ok(empty(StatusCode::NO_CONTENT))
    }

    /// Does `work` if the upload is one of the label that the activation has now.
    async fn with_upload<T: Send + 'static, Work: Future<Output = Outcome<T>> + Send>(
        self,
        work: impl FnOnce(Self, Blob, Upload, Label) -> Work + Send + 'static,
    ) -> Outcome<T> {
        let session: Arc<Session> = self.session.clone();
        let checked = session.at_a_fixed_label(|_, label| async move {
            let (blob, upload) = self.find_upload(&label).await?;
            work(self, blob, upload, label).await
        });
        checked.await
    }

    async fn find_upload(&self, label: &Label) -> Outcome<(Blob, Upload)> {
        let name = self
            .call
            .option("uploadId")
            .filter(|name| name.chars().all(|c| c.is_ascii_hexdigit()));
        let blob = Blob::at(name.ok_or_else(no_such_upload)?, self.place.as_ref());
        let select = loose::upload_of(&blob.0);
        let rows = self
            .session
            .attempt(self.session.store().0.fetch(select))
            .await?;
        let upload = rows
            .first()
            .and_then(|row| serde_json::from_slice::<Upload>(row.bytes(0).ok()?).ok());
        let policy = self.session.policy();
        let is_ours = |upload: &Upload| {
            let flows_both_ways = |owner: Label| {
                policy.send(label, &owner).is_ok() && policy.send(&owner, label).is_ok()
            };
            upload.bucket == self.call.bucket
                && upload.key == self.call.key
                && policy.label(&upload.label).is_ok_and(flows_both_ways)
        };
        Ok((blob, upload.filter(is_ours).ok_or_else(no_such_upload)?))
    }

    fn about_upload(&self, root: &'static str) -> Document {
        Document::root(root)
            .text("Bucket", &self.call.bucket)
            .text("Key", &self.call.key)
    }
}

async fn read_parts(session: &Session, blob: &Blob) -> Outcome<BTreeMap<u32, Part>> {
    let select = sql!(
        "SELECT number, part FROM upload_parts WHERE blob_id = ?",
        &*blob.0
    );
    let rows = session.attempt(session.store().0.fetch(select)).await?;
    let read = |row: &Row| {
        Some((
            row.integer(0).ok()?.try_into().ok()?,
            serde_json::from_slice(row.bytes(1).ok()?).ok()?,
        ))
    };
    Ok(rows.iter().filter_map(read).collect())
}

/// Each part's number and tag.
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

fn assemble(
    listed: &[(u32, String)],
    mut stored: BTreeMap<u32, Part>,
) -> Outcome<(Outline, Vec<Piece>)> {
    let (mut md5, mut pieces) = (Md5::new(), Vec::<Piece>::new());
    for (number, tag) in listed {
        let part = stored
            .remove(number)
            .filter(|part| hex::encode(part.md5) == *tag);
        let part = part.ok_or_else(|| {
            S3Error::new(
                400,
                "InvalidPart",
                format!("there is no part {number} with this ETag"),
            )
        })?;
        if pieces
            .last()
            .is_some_and(|earlier| earlier.size < MIN_PART_BYTES)
        {
            return Err(S3Error::new(
                400,
                "EntityTooSmall",
                "each part but the last must have 5 MB or more",
            ));
        }
        md5.update(part.md5);
        pieces.push(part.piece);
    }
    let outline = Outline {
        size: pieces.iter().map(|piece| piece.size).sum(),
        modified: blobs::now().cast_unsigned(),
        md5: md5.finalize().into(),
        parts: pieces.len() as u16,
    };
    Ok((outline, pieces))
}
