//! A range of a blob, as a stream that holds one chunk at a time.
//!
//! An expired blob reads as a deleted one does, for any label's write may set off the collector.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::Method;
use hyper::body::Frame;

use super::{Blob, CHUNK_BYTES, Piece};
use crate::aws::AwsError;
use crate::s3::intake::set_header;
use crate::s3::remote::{self, Outgoing, Remote};
use crate::s3::{Body, Outcome, S3Error, unavailable};
use crate::shim::Session;
use crate::sql;
use crate::store::loose;

struct Reader {
    session: Arc<Session>,
    blob: Blob,
    /// What is still to be read of each piece. None is empty.
    left: VecDeque<(String, Range<u64>)>,
    /// A real bucket's reply for the first of them.
    reply: Option<reqwest::Response>,
}

impl Blob {
    /// The first bytes are read at once, while a failure can still be told as an error.
    pub async fn read(
        self,
        session: Arc<Session>,
        pieces: Vec<Piece>,
        wanted: Range<u64>,
    ) -> Outcome<Body> {
        let (mut left, mut start) = (VecDeque::new(), 0);
        for Piece { name, size } in pieces {
            let range =
                wanted.start.saturating_sub(start)..wanted.end.saturating_sub(start).min(size);
            left.extend((!range.is_empty()).then_some((name, range)));
            start += size;
        }
        let mut reader = Reader {
            session,
            blob: self,
            left,
            reply: None,
        };
        let first = reader.next().await?;
        let frames = stream::try_unfold((first, reader), |(ready, mut reader)| async {
            let bytes = if ready.is_some() {
                ready
            } else {
                reader.next().await?
            };
            Ok(bytes.map(|bytes| (Frame::data(bytes), (None, reader))))
        });
        Ok(StreamBody::new(frames).boxed_unsync())
    }
}

/// `None` if the piece has been deleted.
async fn open(
    session: &Session,
    remote: &Remote,
    get: Outgoing<'_>,
) -> Result<Option<reqwest::Response>, AwsError> {
    let reply = remote.send(session, get).await?;
    if reply.status().is_success() {
        return Ok(Some(reply));
    }
    let S3Error { status, code, .. } = remote::read_error(reply).await;
    match &*code {
        "NoSuchKey" => Ok(None),
        _ => Err(AwsError(format!(
            "the bucket {:?} answered {status} {code}",
            remote.name()
        ))),
    }
}

impl Reader {
    async fn next(&mut self) -> Outcome<Option<Bytes>> {
        let Some((piece, mut range)) = self.left.pop_front() else {
            return Ok(None);
        };
        let bytes = match self.blob.remote() {
            Some(remote) => self.next_remote(&remote, &piece, &range).await?,
            None => self.next_chunk(&piece, range.start).await?,
        };
        let mut bytes = bytes.filter(|bytes| !bytes.is_empty()).ok_or_else(|| {
            unavailable(
                &self.session,
                format_args!("bytes of the blob {} are missing", self.blob.name()),
            )
        })?;
        bytes.truncate(usize::try_from(range.end - range.start).unwrap_or(usize::MAX));
        range.start += bytes.len() as u64;
        if range.is_empty() {
            self.reply = None;
        } else {
            self.left.push_front((piece, range));
        }
        Ok(Some(bytes))
    }

    async fn next_chunk(&self, piece: &str, offset: u64) -> Outcome<Option<Bytes>> {
        let (number, skipped) = (
            offset / CHUNK_BYTES as u64,
            (offset % CHUNK_BYTES as u64) as usize,
        );
        let select = sql!(
            "SELECT bytes FROM blob_chunks WHERE blob_id = ? AND piece = ? AND number = ? AND NOT EXISTS (",
            &*self.blob.0,
            piece,
            number.cast_signed(),
        );
        let select = select.then(loose::expired(&self.blob.0)).then(sql!(")"));
        let rows = self
            .session
            .attempt(self.session.store().0.fetch(select))
            .await?;
        Ok(rows
            .first()
            .and_then(|row| row.bytes(0).ok()?.get(skipped..))
            .map(Bytes::copy_from_slice))
    }

    async fn next_remote(
        &mut self,
        remote: &Remote,
        piece: &str,
        range: &Range<u64>,
    ) -> Outcome<Option<Bytes>> {
        let session = &self.session;
        let mut reply = match self.reply.take() {
            Some(reply) => reply,
            None => {
                let expired = session.store().0.fetch(loose::expired(&self.blob.0));
                if !session.attempt(expired).await?.is_empty() {
                    return Ok(None);
                }
                let key = self.blob.remote_key(piece);
                let mut get = Outgoing::new(Method::GET, &key);
                set_header(
                    &mut get.headers,
                    "range",
                    format!("bytes={}-{}", range.start, range.end - 1),
                )?;
                let Some(reply) = session.attempt(open(session, remote, get)).await? else {
                    return Ok(None);
                };
                if range.start > 0 && reply.status() != hyper::StatusCode::PARTIAL_CONTENT {
                    return Err(unavailable(
                        session,
                        format_args!("the bucket {:?} ignores ranges", remote.name()),
                    ));
                }
                reply
            }
        };
        let bytes = session
            .attempt(async { reply.chunk().await.map_err(AwsError::from) })
            .await?;
        self.reply = Some(reply);
        Ok(bytes)
    }
}
