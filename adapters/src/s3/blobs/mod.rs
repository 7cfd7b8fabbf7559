//! The bytes of faceted objects. A blob is a list of pieces, each written once under a random name.
//!
//! Labels are no business of this module: only a facet that a reader may see can name a blob. A blob
//! that no facet names is *loose*, and is deleted when it expires.

mod collector;
mod reading;

use bytes::{Bytes, BytesMut};
use hyper::Method;
use serde::{Deserialize, Serialize};
use trapeze_policy::Place;

use super::intake::{Intake, set_header};
use super::remote::{Outgoing, Remote};
use super::{Outcome, unavailable};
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

/// A random name. For a real bucket, its name, region and endpoint follow, each after a space, so that
/// the blob can be read and deleted whatever becomes of the policy.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Blob(pub String);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Piece {
    pub name: String,
    pub size: u64,
}

fn random_name(session: &Session) -> Outcome<String> {
    crate::random::random_id()
        .map_err(|_| unavailable(session, "there is no source of random bytes"))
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
    pub async fn create(
        session: &Session,
        place: Option<&Place>,
        lifetime: i64,
        upload: Option<&[u8]>,
    ) -> Outcome<Self> {
        let blob = Self::at(&random_name(session)?, place);
        let insert = loose::add(&blob.0, now() + lifetime, upload);
        session.attempt(session.store().0.execute(insert)).await?;
        Ok(blob)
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
    pub async fn write(
        &self,
        session: &Session,
        start: BytesMut,
        intake: &mut Intake,
    ) -> Outcome<Piece> {
        let name = random_name(session)?;
        match self.remote() {
            Some(remote) => self.write_remote(session, &remote, &name, intake).await?,
            None => self.write_chunks(session, &name, start, intake).await?,
        }
        Ok(Piece {
            name,
            size: intake.summary().size,
        })
    }

    async fn write_remote(
        &self,
        session: &Session,
        remote: &Remote,
        piece: &str,
        intake: &mut Intake,
    ) -> Outcome<()> {
        let (spool, key) = (intake.spool(session).await?, self.remote_key(piece));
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
        session: &Session,
        piece: &str,
        mut waiting: BytesMut,
        intake: &mut Intake,
    ) -> Outcome<()> {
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
            let insert = sql!(
                "INSERT INTO blob_chunks (blob_id, piece, number, bytes) VALUES (?, ?, ?, ?)",
                &*self.0,
                piece,
                number,
                &*chunk,
            );
            session.attempt(session.store().0.execute(insert)).await?;
        }
        Ok(())
    }

    /// Has it deleted soon. Otherwise that happens when it expires.
    pub async fn abandon(&self, session: &Session) -> Outcome<()> {
        let update = loose::abandon(&self.0);
        session.attempt(session.store().0.execute(update)).await?;
        Ok(())
    }
}
