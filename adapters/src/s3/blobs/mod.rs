//! The bytes of faceted objects. A blob is a list of pieces, each written once under a random name.
//!
//! Labels matter here only for quotas: only a facet that a reader may see can name a blob. A blob
//! that no facet names is *loose*, and is deleted when it expires.

mod collector;
mod reading;

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use hyper::Method;
use serde::{Deserialize, Serialize};
use trapeze_policy::{Label, Place};

use super::intake::{Intake, set_header};
use super::remote::{Outgoing, Remote};
use super::{Outcome, S3Error, unavailable};
use crate::shim::Session;
use crate::sql;
use crate::store::loose;
pub(super) use crate::store::loose::now;
pub(super) use collector::Collector;

/// It is part of the stored format: a piece's bytes are found by it.
pub(super) const CHUNK_BYTES: usize = 256 * 1024;

/// How long a blob is kept loose, in seconds: while it is being written, and as a multipart upload.
pub(super) const KEPT_FOR_A_PUT: i64 = 24 * 3600;
pub(super) const KEPT_FOR_AN_UPLOAD: i64 = 7 * 24 * 3600;

/// What a blob, and each part of an upload, counts for besides its bytes.
const PIECE_BYTES: usize = 512;

/// A random name. For a real bucket, its name, region and endpoint follow, each after a space, so that
/// the blob can be read and deleted whatever becomes of the policy.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Blob(pub String);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Piece {
    pub name: String,
    pub size: u64,
}

pub(super) fn no_such_upload() -> S3Error {
    S3Error::new(404, "NoSuchUpload", "there is no such upload at this label")
}

fn random_name(session: &Session) -> Outcome<String> {
    crate::random::random_id()
        .map_err(|_| unavailable(session, "there is no source of random bytes"))
}

/// Holds the blobs that a label has given up to the size of its history.
async fn bound_old_bytes(session: &Session, label: &Label) -> Outcome<()> {
    let (name, kept) = (label.to_string(), session.policy().quota(label).history);
    session
        .attempt(loose::keep_within(&session.store().0, &name, kept))
        .await?;
    collector::keep_pace(session, label).await;
    Ok(())
}

impl Blob {
    pub fn at(name: &str, place: Option<&Place>) -> Self {
        Self(place.map_or_else(
            || name.into(),
            |Place {
                 bucket,
                 region,
                 endpoint,
             }| {
                let [region, endpoint] =
                    [region, endpoint].map(|part| part.as_deref().unwrap_or_default());
                format!("{name} {bucket} {region} {endpoint}")
            },
        ))
    }

    /// It is recorded before any of it is written, so that a crash leaves nothing behind for good.
    /// `upload` gives the record of a multipart upload at a label.
    pub async fn create(
        session: &Arc<Session>,
        place: Option<&Place>,
        lifetime: i64,
        upload: impl FnOnce(&Label) -> Option<Vec<u8>> + Send + 'static,
    ) -> Outcome<Self> {
        let blob = Self::at(&random_name(session)?, place);
        let work = |session: Arc<Session>, label: Label| async move {
            let (database, name, upload) = (&session.store().0, label.to_string(), upload(&label));
            bound_old_bytes(&session, &label).await?;
            let bytes = PIECE_BYTES + upload.as_ref().map_or(0, Vec::len);
            session.admit(&label, bytes).await?;
            let record = async {
                let mut lease = database.transaction().await?;
                lease
                    .execute(loose::add(&blob.0, now() + lifetime, upload.as_deref()))
                    .await?;
                loose::charge(&mut lease, &blob.0, &name, bytes as i64).await?;
                lease.commit().await
            };
            session.attempt(record).await?;
            Ok(blob)
        };
        session.at_a_fixed_label(work).await
    }

    pub fn name(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }

    fn remote(&self) -> Option<Remote> {
        let mut parts = self
            .0
            .splitn(4, ' ')
            .skip(1)
            .map(|part| (!part.is_empty()).then(|| part.to_owned()));
        let place = Place {
            bucket: parts.next()??,
            region: parts.next()?,
            endpoint: parts.next()?,
        };
        Some(Remote::new(place, None))
    }

    fn remote_key(&self, piece: &str) -> String {
        format!("trapeze/{}/{piece}", self.name())
    }

    /// Stores `start` and the rest of `intake` as a new piece. Only in the database may there be a start.
    /// A multipart upload has an `owner`, and takes no bytes at another label.
    pub async fn write(
        &self,
        session: &Arc<Session>,
        owner: Option<&Label>,
        start: BytesMut,
        intake: &mut Intake,
    ) -> Outcome<Piece> {
        let name = random_name(session)?;
        if owner.is_some() {
            self.grow(session, owner, PIECE_BYTES, None).await?;
        }
        match self.remote() {
            Some(remote) => {
                self.write_remote(session, owner, &remote, &name, intake)
                    .await?
            }
            None => {
                self.write_chunks(session, owner, &name, start, intake)
                    .await?
            }
        }
        // At the end, as code may have begun any number of writes before it gave anything up.
        let bound =
            |session: Arc<Session>, label| async move { bound_old_bytes(&session, &label).await };
        session.at_a_fixed_label(bound).await?;
        Ok(Piece {
            name,
            size: intake.summary().size,
        })
    }

    async fn write_remote(
        &self,
        session: &Arc<Session>,
        owner: Option<&Label>,
        remote: &Remote,
        piece: &str,
        intake: &mut Intake,
    ) -> Outcome<()> {
        let (spool, key) = (intake.spool(session).await?, self.remote_key(piece));
        self.grow(session, owner, intake.summary().size as usize, None)
            .await?;
        let mut put = Outgoing {
            body: Some(&spool),
            ..Outgoing::new(Method::PUT, &key)
        };
        set_header(
            &mut put.headers,
            "content-md5",
            intake.summary().content_md5(),
        )?;
        session
            .attempt_for_longer(put.time_to_send(), remote.expect_success(session, put))
            .await?;
        Ok(())
    }

    /// No transaction spans the chunks: it would have to wait for the code that sends them.
    async fn write_chunks(
        &self,
        session: &Arc<Session>,
        owner: Option<&Label>,
        piece: &str,
        mut waiting: BytesMut,
        intake: &mut Intake,
    ) -> Outcome<()> {
        let mut has_garbage = true;
        for number in 0_i64.. {
            while waiting.len() < CHUNK_BYTES
                && let Some(data) = intake.next().await?
            {
                waiting.extend_from_slice(&data);
            }
            let chunk: Bytes = waiting.split_to(waiting.len().min(CHUNK_BYTES)).freeze();
            if chunk.is_empty() {
                break;
            }
            has_garbage = has_garbage && collector::keep_pace(session, &session.label()?).await;
            let size = chunk.len();
            self.grow(session, owner, size, Some((piece.into(), number, chunk)))
                .await?;
        }
        Ok(())
    }

    /// Charges `bytes` to the label that the activation has now, and stores a piece's numbered chunk with that.
    async fn grow(
        &self,
        session: &Arc<Session>,
        owner: Option<&Label>,
        bytes: usize,
        chunk: Option<(String, i64, Bytes)>,
    ) -> Outcome<()> {
        let (id, owner) = (self.0.clone(), owner.cloned());
        let work = |session: Arc<Session>, label: Label| async move {
            if owner.is_some_and(|owner| session.policy().send(&label, &owner).is_err()) {
                return Err(no_such_upload());
            }
            session.admit(&label, bytes).await?;
            let store = async {
                let mut lease = session.store().0.transaction().await?;
                let is_open =
                    loose::charge(&mut lease, &id, &label.to_string(), bytes as i64).await?;
                if let Some((piece, number, chunk)) = chunk.filter(|_| is_open) {
                    let insert = "INSERT INTO blob_chunks (blob_id, piece, number, bytes) VALUES (?, ?, ?, ?)";
                    lease
                        .execute(sql!(insert, &*id, &*piece, number, &*chunk))
                        .await?;
                }
                lease.commit().await.map(|()| is_open)
            };
            session
                .attempt(store)
                .await?
                .then_some(())
                .ok_or_else(no_such_upload)
        };
        session.at_a_fixed_label(work).await
    }

    /// Has it deleted soon, and ends the label's charge. Otherwise both happen when it expires.
    pub async fn abandon(&self, session: &Session, label: &Label) -> Outcome<()> {
        let name = label.to_string();
        session
            .attempt(loose::abandon(&session.store().0, &self.0, &name))
            .await?;
        bound_old_bytes(session, label).await
    }
}
