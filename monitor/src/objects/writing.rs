//! Writes the bytes of a blob, and charges them to the writer's quota as they come.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use hyper::Method;
use trapeze_common::random::random_id;
use trapeze_policy::{Label, NameSpace, StoredLabel};

use super::FacetedBucket;
use super::body::{self, ObjectBody};
use super::error::ObjectError;
use crate::clients::s3::{RemoteBucket, S3Request};
use crate::context::{Context, Fault};
use crate::sql;
use crate::store::blob::{Blob, CHUNK_BYTES, Piece};
use crate::store::loose;
use trapeze_common::clock::now_in_seconds;

/// A blob is kept loose for this many seconds while it is being written.
pub(super) const KEPT_FOR_A_PUT: i64 = 24 * 3600;
/// A multipart upload is kept for this many seconds.
pub(super) const KEPT_FOR_AN_UPLOAD: i64 = 7 * 24 * 3600;
/// A blob, and each part of an upload, counts for this much besides its bytes.
const PIECE_BYTES: usize = 512;

pub(super) struct BlobWriter<'a> {
    pub cx: &'a Arc<Context>,
    pub blob: &'a Blob,
    /// This label owns the multipart upload, which takes no bytes at another label.
    pub owner: Option<&'a StoredLabel>,
}

struct Chunk {
    piece: String,
    number: i64,
    bytes: Bytes,
}

/// Records a blob before any of it is written, so that a crash leaves nothing behind for good. `upload`
/// gives the record of a multipart upload at a label.
pub(super) async fn create(
    FacetedBucket { cx, name, place }: &FacetedBucket,
    lifetime: i64,
    upload: impl FnOnce(&Label) -> Option<Vec<u8>> + Send + 'static,
) -> Result<Blob, Fault> {
    let (blob, bucket) = (Blob::at(&random_name(cx)?, place.as_ref()), name.clone());
    let work = |cx: Arc<Context>, label: Label| async move {
        cx.check_writer(&label, NameSpace::Bucket(&bucket))?;
        let (name, upload) = (StoredLabel::from(&label), upload(&label));
        bound_old_bytes(&cx, &label).await?;
        let bytes = PIECE_BYTES + upload.as_ref().map_or(0, Vec::len);
        cx.check_quota(&label, bytes).await?;
        let record = async {
            let mut lease = cx.database().transaction().await?;
            let add = loose::add(&blob.0, now_in_seconds() + lifetime, upload.as_deref());
            lease.execute(add).await?;
            loose::charge(&mut lease, &blob.0, &name, bytes as i64).await?;
            lease.commit().await
        };
        cx.attempt(record).await?;
        Ok(blob)
    };
    cx.at_a_fixed_label(work).await
}

/// Has a blob deleted soon, and ends the label's charge. Otherwise both happen when it expires.
pub(super) async fn abandon(cx: &Context, blob: &Blob, label: &Label) -> Result<(), Fault> {
    let name = StoredLabel::from(label);
    cx.attempt(loose::abandon(cx.database(), &blob.0, &name))
        .await?;
    bound_old_bytes(cx, label).await
}

fn random_name(cx: &Context) -> Result<String, Fault> {
    random_id().map_err(|_| cx.unavailable(&"there is no source of random bytes"))
}

/// Keeps the blobs that a label has given up within the size of its history.
async fn bound_old_bytes(cx: &Context, label: &Label) -> Result<(), Fault> {
    let (name, kept) = (StoredLabel::from(label), cx.policy().quota(label).history);
    cx.attempt(loose::keep_within(cx.database(), &name, kept))
        .await?;
    cx.collect_own_blobs(label).await;
    Ok(())
}

impl BlobWriter<'_> {
    /// Stores `start` and the rest of `body` as a new piece. Only in the database may there be a start.
    pub async fn write(
        &self,
        start: BytesMut,
        body: &mut impl ObjectBody,
    ) -> Result<Piece, ObjectError> {
        let name = random_name(self.cx)?;
        if self.owner.is_some() {
            self.grow(PIECE_BYTES, None).await?;
        }
        match self.blob.remote() {
            Some(remote) => self.write_remote(&remote, &name, body).await?,
            None => self.write_chunks(&name, start, body).await?,
        }
        // This comes at the end, as code may have begun any number of writes before it gave anything up.
        let bound = |cx: Arc<Context>, label| async move { bound_old_bytes(&cx, &label).await };
        self.cx.at_a_fixed_label(bound).await?;
        let size = body.digest().size;
        Ok(Piece { name, size })
    }

    async fn write_remote(
        &self,
        remote: &RemoteBucket,
        piece: &str,
        body: &mut impl ObjectBody,
    ) -> Result<(), ObjectError> {
        let cx = self.cx;
        let (spool, key) = (body::spool(cx, body).await?, self.blob.remote_key(piece));
        self.grow(spool.len() as usize, None).await?;
        let mut put = S3Request {
            body: Some(&spool),
            ..S3Request::new(Method::PUT, &key)
        };
        body.digest().add_md5(&mut put.headers);
        let timeout = cx.start_timeout(put.time_to_send());
        let sending = remote.expect_success(&cx.monitor().aws, put);
        cx.attempt_within(timeout, sending).await?;
        Ok(())
    }

    /// Stores a piece in the database, a chunk at a time. No transaction spans the chunks: it would have to
    /// wait for the code that sends them.
    async fn write_chunks(
        &self,
        piece: &str,
        mut waiting: BytesMut,
        body: &mut impl ObjectBody,
    ) -> Result<(), ObjectError> {
        let mut has_garbage = true;
        for number in 0_i64.. {
            while waiting.len() < CHUNK_BYTES
                && let Some(data) = body::next(body).await?
            {
                waiting.extend_from_slice(&data);
            }
            let bytes = waiting.split_to(waiting.len().min(CHUNK_BYTES)).freeze();
            if bytes.is_empty() {
                break;
            }
            has_garbage = has_garbage && self.cx.collect_own_blobs(&self.cx.label()?).await;
            let (size, piece) = (bytes.len(), piece.into());
            self.grow(
                size,
                Some(Chunk {
                    piece,
                    number,
                    bytes,
                }),
            )
            .await?;
        }
        Ok(())
    }

    /// Charges `bytes` to the label that the activation has now, and stores a chunk in the same transaction.
    async fn grow(&self, bytes: usize, chunk: Option<Chunk>) -> Result<(), ObjectError> {
        let (id, owner) = (self.blob.0.clone(), self.owner.cloned());
        let work = |cx: Arc<Context>, label: Label| async move {
            if owner.is_some_and(|owner| !cx.policy().owns_upload(&label, &owner)) {
                return Err(ObjectError::NoSuchUpload);
            }
            cx.check_quota(&label, bytes).await?;
            let store = async {
                let mut lease = cx.database().transaction().await?;
                let is_open =
                    loose::charge(&mut lease, &id, &(&label).into(), bytes as i64).await?;
                if let Some(chunk) = chunk.filter(|_| is_open) {
                    let insert = sql!(
                        "INSERT INTO blob_chunks (blob_id, piece, number, bytes) VALUES (?, ?, ?, ?)",
                        &*id,
                        &*chunk.piece,
                        chunk.number,
                        &*chunk.bytes
                    );
                    lease.execute(insert).await?;
                }
                lease.commit().await.map(|()| is_open)
            };
            let is_open = cx.attempt(store).await?;
            is_open.then_some(()).ok_or(ObjectError::NoSuchUpload)
        };
        self.cx.at_a_fixed_label(work).await
    }
}
