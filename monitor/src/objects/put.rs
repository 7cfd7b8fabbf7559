//! Writes and deletes objects. An object appears in one transaction, once all its bytes are stored.

use std::sync::Arc;

use bytes::BytesMut;
use hyper::header::HeaderMap;
use trapeze_policy::{Label, NameSpace};

use super::FacetedBucket;
use super::body::{self, BodyDigest, ObjectBody};
use super::error::ObjectError;
use super::object::{Details, Object, ObjectSummary};
use super::writing::{self, BlobWriter};
use crate::context::{Context, Fault};
use crate::sql;
use crate::store::{BlobRef, WriteError, loose};

/// An object in the database that is no larger than this is kept in its facet.
const MAX_INLINE_BYTES: usize = 64 * 1024;

/// A `Condition` tests the writer's own view of a key.
#[derive(Debug)]
pub enum Condition {
    None,
    Absent,
    /// The object has one of the tags in this list.
    Tagged(String),
}

/// A `Change` describes one write of one key.
pub(super) struct Change {
    pub key: Vec<u8>,
    /// The write stores this object. `None` stands for a delete.
    pub object: Option<Object>,
    pub condition: Condition,
}

impl Condition {
    fn check(&self, seen: Option<ObjectSummary>) -> Result<(), ObjectError> {
        match (self, seen) {
            (Self::Tagged(_), None) => Err(ObjectError::NoSuchKey),
            (Self::Tagged(list), Some(seen)) if !seen.matches(list) => {
                Err(ObjectError::ConditionFailed)
            }
            (Self::Absent, Some(_)) => Err(ObjectError::ConditionFailed),
            _ => Ok(()),
        }
    }
}

impl FacetedBucket {
    /// Stores an object at the label that the activation has when its body ends.
    pub async fn put(
        &self,
        key: &str,
        headers: &HeaderMap,
        condition: Condition,
        body: &mut impl ObjectBody,
    ) -> Result<(), ObjectError> {
        let change = |digest: &BodyDigest, inline: BytesMut, blob| {
            let mut details = Details::with_headers(headers);
            (details.checksum, details.blob) = (digest.checksum.clone(), blob);
            Change {
                key: self.store_key(key),
                object: Some(Object {
                    summary: ObjectSummary::new(digest.size, digest.md5, 0),
                    details,
                    inline: inline.freeze(),
                }),
                condition,
            }
        };
        let (mut start, is_local) = (BytesMut::new(), self.place.is_none());
        while is_local
            && start.len() <= MAX_INLINE_BYTES
            && let Some(data) = body::next(body).await?
        {
            start.extend_from_slice(&data);
        }
        if is_local && start.len() <= MAX_INLINE_BYTES {
            return self.apply(change(body.digest(), start, None)).await;
        }
        let cx = &self.cx;
        let blob = writing::create(self, writing::KEPT_FOR_A_PUT, |_| None).await?;
        let stored = async {
            let writer = BlobWriter {
                cx,
                blob: &blob,
                owner: None,
            };
            let pieces = vec![writer.write(start, body).await?];
            let blob = Some((blob.clone(), pieces));
            self.apply(change(body.digest(), BytesMut::new(), blob))
                .await
        };
        let outcome = stored.await;
        // With a backend in trouble there is no time for it, and the blob expires anyway.
        if !matches!(
            outcome,
            Ok(()) | Err(ObjectError::Fault(Fault::Unavailable))
        ) {
            let abandon =
                |cx: Arc<Context>, label| async move { writing::abandon(&cx, &blob, &label).await };
            // The code is told why its write failed, and not what became of the blob.
            let _ = cx.at_a_fixed_label(abandon).await;
        }
        outcome
    }

    pub async fn delete(&self, key: &str, condition: Condition) -> Result<(), ObjectError> {
        let change = Change {
            key: self.store_key(key),
            object: None,
            condition,
        };
        self.apply(change).await
    }

    async fn apply(&self, change: Change) -> Result<(), ObjectError> {
        self.cx
            .at_a_fixed_label(|_, label| change.commit(self.clone(), label))
            .await
    }
}

impl Change {
    pub async fn commit(self, bucket: FacetedBucket, label: Label) -> Result<(), ObjectError> {
        let cx = bucket.cx;
        cx.check_writer(&label, NameSpace::Bucket(&bucket.name))?;
        let hint = cx.hint_at_write(&label, &self.key).await;
        cx.attempt_write(self.transact(&cx, &label)).await??;
        hint.inspect(|hint| cx.note(hint));
        cx.collect_blobs_later();
        Ok(())
    }

    async fn transact(
        &self,
        cx: &Context,
        label: &Label,
    ) -> Result<Result<(), ObjectError>, WriteError> {
        let (object, permit) = (self.object.as_ref(), cx.policy().write_store(label));
        let value = object.map(Object::encode);
        let writer = cx.writer_of(value.as_ref().map_or(0, |it| it.bytes.len()));
        let mut locked = writer.await?.lock(&self.key).await?;
        let mut verdict = Ok(());
        if !matches!(self.condition, Condition::None) {
            let seen = locked.read(permit.reader()).await?;
            let seen = seen.and_then(|mut value| ObjectSummary::decode(&mut value.bytes));
            verdict = self.condition.check(seen);
        }
        let blob_id = object.and_then(Object::blob).map(|blob| &*blob.0);
        let mut blob_bytes = object.map_or(0, |it| it.summary.size.cast_signed());
        if let (Ok(()), Some(id)) = (&verdict, blob_id) {
            let claim = loose::claim(id, loose::TIME_TO_WRITE);
            if locked.lease.execute(claim).await? == 0 {
                verdict = Err(ObjectError::NoSuchUpload);
            }
            let parts = sql!("DELETE FROM upload_parts WHERE blob_id = ?", id);
            locked.lease.execute(parts).await?;
            // Parts that were replaced or left out stay in the blob.
            let charged = loose::discharge(&mut locked.lease, id, &label.into()).await?;
            blob_bytes = blob_bytes.max(charged);
        }
        if verdict.is_err() {
            return Ok(locked.lease.roll_back().await.map(|()| verdict)?);
        }
        locked.loosen_blobs(&permit).await?;
        let blob = blob_id.map(|id| BlobRef {
            id,
            bytes: blob_bytes,
        });
        locked.write(&permit, value.as_ref(), blob).await.map(Ok)
    }
}
