//! Multipart uploads. An upload exists only at the label that began it.

use std::collections::BTreeMap;

use bytes::{Bytes, BytesMut};
use hyper::header::HeaderMap;
use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use trapeze_policy::{Label, StoredLabel};

use super::FacetedBucket;
use super::body::ObjectBody;
use super::error::ObjectError;
use super::object::{Details, Object, ObjectSummary};
use super::put::{Change, Condition};
use super::writing::{self, BlobWriter};
use crate::context::Fault;
use crate::database::Row;
use crate::sql;
use crate::store::blob::{Blob, Piece};
use crate::store::loose;
use trapeze_common::clock::now_in_seconds;

const MIN_PART_BYTES: u64 = 5 << 20;

/// An `Upload` is the stored record of a multipart upload.
#[derive(Serialize, Deserialize)]
struct Upload {
    bucket: String,
    key: String,
    label: StoredLabel,
    details: Details,
}

/// A `Found` holds an upload that belongs to `label`.
struct Found {
    blob: Blob,
    upload: Upload,
    label: Label,
}

/// A `Part` is the stored record of one part of an upload.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part {
    piece: Piece,
    pub md5: [u8; 16],
    /// The part was uploaded at this time, in seconds since 1970.
    pub modified: u64,
}

impl Part {
    pub fn size(&self) -> u64 {
        self.piece.size
    }
}

impl FacetedBucket {
    /// Begins a multipart upload, and returns its id.
    pub async fn create_upload(&self, key: &str, headers: &HeaderMap) -> Result<String, Fault> {
        let (bucket, key, details) = (
            self.name.clone(),
            key.into(),
            Details::with_headers(headers),
        );
        let record = move |label: &Label| {
            let label = label.into();
            serde_json::to_vec(&Upload {
                bucket,
                key,
                label,
                details,
            })
            .ok()
        };
        let blob = writing::create(self, writing::KEPT_FOR_AN_UPLOAD, record);
        Ok(blob.await?.name().into())
    }

    pub async fn upload_part(
        &self,
        key: &str,
        id: &str,
        number: u32,
        body: &mut impl ObjectBody,
    ) -> Result<(), ObjectError> {
        let Found { blob, upload, .. } = self.find(key, id, self.cx.label()?).await?;
        let writer = BlobWriter {
            cx: &self.cx,
            blob: &blob,
            owner: Some(&upload.label),
        };
        let part = Part {
            piece: writer.write(BytesMut::new(), body).await?,
            md5: body.digest().md5,
            modified: now_in_seconds().cast_unsigned(),
        };
        let (record, number) = (
            serde_json::to_vec(&part).unwrap_or_default(),
            i64::from(number),
        );
        let replace = move |this: Self, Found { blob, upload, .. }| async move {
            let replace = async {
                let key = this.store_key(&upload.key);
                let mut lease = this.cx.monitor().store.lock(&key).await?.lease;
                let delete = "DELETE FROM upload_parts WHERE blob_id = ? AND number = ?";
                lease.execute(sql!(delete, &*blob.0, number)).await?;
                let insert = "INSERT INTO upload_parts (blob_id, number, part) VALUES (?, ?, ?)";
                lease
                    .execute(sql!(insert, &*blob.0, number, &*record))
                    .await?;
                lease.commit().await
            };
            Ok(this.cx.attempt(replace).await?)
        };
        self.with_upload(key, id, replace).await
    }

    /// Returns an upload's parts by their numbers.
    pub async fn parts(&self, key: &str, id: &str) -> Result<BTreeMap<u32, Part>, ObjectError> {
        let found = self.find(key, id, self.cx.label()?).await?;
        Ok(self.read_parts(&found.blob).await?)
    }

    /// Makes an object of the `listed` parts. Each is given by its number and its MD5 in hexadecimal.
    pub async fn complete_upload(
        &self,
        key: &str,
        id: &str,
        listed: Vec<(u32, String)>,
        condition: Condition,
    ) -> Result<ObjectSummary, ObjectError> {
        let complete = |this: Self,
                        Found {
                            blob,
                            upload,
                            label,
                        }| async move {
            let (summary, pieces) = assemble(&listed, this.read_parts(&blob).await?)?;
            let mut details = upload.details;
            details.blob = Some((blob, pieces));
            let change = Change {
                key: this.store_key(&upload.key),
                object: Some(Object {
                    summary,
                    details,
                    inline: Bytes::new(),
                }),
                condition,
            };
            change.commit(this, label).await.map(|()| summary)
        };
        self.with_upload(key, id, complete).await
    }

    pub async fn abort_upload(&self, key: &str, id: &str) -> Result<(), ObjectError> {
        let abandon = |this: Self, found: Found| async move {
            Ok(writing::abandon(&this.cx, &found.blob, &found.label).await?)
        };
        self.with_upload(key, id, abandon).await
    }

    /// Does `work` if the upload is one of the label that the activation has now.
    async fn with_upload<T, Work>(
        &self,
        key: &str,
        id: &str,
        work: impl FnOnce(Self, Found) -> Work + Send + 'static,
    ) -> Result<T, ObjectError>
    where
        T: Send + 'static,
        Work: Future<Output = Result<T, ObjectError>> + Send,
    {
        let (this, key, id) = (self.clone(), key.to_owned(), id.to_owned());
        let checked = self.cx.at_a_fixed_label(|_, label| async move {
            let found = this.find(&key, &id, label).await?;
            work(this, found).await
        });
        checked.await
    }

    async fn find(&self, key: &str, id: &str, label: Label) -> Result<Found, ObjectError> {
        if !id.chars().all(|c| c.is_ascii_hexdigit()) {
            return Err(ObjectError::NoSuchUpload);
        }
        let (cx, blob) = (&self.cx, Blob::at(id, self.place.as_ref()));
        let rows = cx
            .attempt(cx.database().fetch(loose::upload_of(&blob.0)))
            .await?;
        let read = |row: &Row| serde_json::from_slice::<Upload>(row.bytes(0).ok()?).ok();
        let is_ours = |upload: &Upload| {
            upload.bucket == self.name
                && upload.key == key
                && cx.policy().owns_upload(&label, &upload.label)
        };
        let upload = rows.first().and_then(read).filter(is_ours);
        let upload = upload.ok_or(ObjectError::NoSuchUpload)?;
        Ok(Found {
            blob,
            upload,
            label,
        })
    }

    async fn read_parts(&self, blob: &Blob) -> Result<BTreeMap<u32, Part>, Fault> {
        let select = sql!(
            "SELECT number, part FROM upload_parts WHERE blob_id = ?",
            &*blob.0
        );
        let rows = self.cx.attempt(self.cx.database().fetch(select)).await?;
        let read = |row: &Row| {
            let number = row.integer(0).ok()?.try_into().ok()?;
            Some((number, serde_json::from_slice(row.bytes(1).ok()?).ok()?))
        };
        Ok(rows.iter().filter_map(read).collect())
    }
}

fn assemble(
    listed: &[(u32, String)],
    mut stored: BTreeMap<u32, Part>,
) -> Result<(ObjectSummary, Vec<Piece>), ObjectError> {
    let (mut md5, mut pieces) = (Md5::new(), Vec::<Piece>::new());
    for (number, tag) in listed {
        let part = stored
            .remove(number)
            .filter(|part| hex::encode(part.md5) == *tag);
        let part = part.ok_or(ObjectError::NoSuchPart(*number))?;
        if pieces
            .last()
            .is_some_and(|earlier| earlier.size < MIN_PART_BYTES)
        {
            return Err(ObjectError::PartTooSmall);
        }
        md5.update(part.md5);
        pieces.push(part.piece);
    }
    let size = pieces.iter().map(|piece| piece.size).sum();
    Ok((
        ObjectSummary::new(size, md5.finalize().into(), pieces.len() as u16),
        pieces,
    ))
}
