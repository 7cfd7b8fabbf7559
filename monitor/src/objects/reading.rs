//! A range of a blob, as a stream that holds one chunk at a time.
//!
//! An expired blob reads as a deleted one does, for any label's write may set off the collector.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use hyper::Method;
use hyper::header::{HeaderValue, RANGE};

use super::FacetedBucket;
use super::object::Object;
use crate::clients::aws::AwsError;
use crate::clients::s3::{self, BucketError, RemoteBucket, S3Request};
use crate::context::{Context, Fault};
use crate::sql;
use crate::store::blob::{Blob, CHUNK_BYTES, Piece};
use crate::store::loose;

pub type ByteStream = BoxStream<'static, Result<Bytes, Fault>>;

/// `Contents` gives the bytes of an object, whole or as a stream.
pub enum Contents {
    Whole(Bytes),
    Streamed(ByteStream),
}

struct Reader {
    cx: Arc<Context>,
    blob: Blob,
    /// This holds the range that is still to be read of each piece. No range is empty.
    left: VecDeque<(String, Range<u64>)>,
    /// A real bucket gave this reply for the first of those pieces.
    reply: Option<reqwest::Response>,
}

impl FacetedBucket {
    /// Reads a range of an object. The first bytes are read at once, while a failure can still be told as
    /// an error.
    pub async fn read(&self, object: Object, wanted: Range<u64>) -> Result<Contents, Fault> {
        let Some((blob, pieces)) = object.details.blob else {
            let bytes = object
                .inline
                .get(wanted.start as usize..wanted.end as usize);
            return Ok(Contents::Whole(
                object.inline.slice_ref(bytes.unwrap_or_default()),
            ));
        };
        let (mut left, mut start) = (VecDeque::new(), 0);
        for Piece { name, size } in pieces {
            let range =
                wanted.start.saturating_sub(start)..wanted.end.saturating_sub(start).min(size);
            left.extend((!range.is_empty()).then_some((name, range)));
            start += size;
        }
        let mut reader = Reader {
            cx: self.cx.clone(),
            blob,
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
            Ok(bytes.map(|bytes| (bytes, (None, reader))))
        });
        Ok(Contents::Streamed(Box::pin(frames)))
    }
}

/// Returns a real bucket's reply, or `None` if the piece has been deleted.
async fn open(
    cx: &Context,
    remote: &RemoteBucket,
    get: S3Request<'_>,
) -> Result<Option<reqwest::Response>, AwsError> {
    let reply = remote.send(&cx.monitor().aws, get).await?;
    if reply.status().is_success() {
        return Ok(Some(reply));
    }
    let BucketError { status, code } = s3::read_error(reply).await;
    match &*code {
        "NoSuchKey" => Ok(None),
        _ => Err(AwsError(format!(
            "the bucket {:?} answered {status} {code}",
            remote.name()
        ))),
    }
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        let Some((piece, mut range)) = self.left.pop_front() else {
            return Ok(None);
        };
        let bytes = match self.blob.remote() {
            Some(remote) => self.next_remote(&remote, &piece, &range).await?,
            None => self.next_chunk(&piece, range.start).await?,
        };
        let mut bytes = bytes.filter(|bytes| !bytes.is_empty()).ok_or_else(|| {
            self.cx.unavailable(&format_args!(
                "bytes of the blob {} are missing",
                self.blob.name()
            ))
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

    async fn next_chunk(&self, piece: &str, offset: u64) -> Result<Option<Bytes>, Fault> {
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
        let rows = self.cx.attempt(self.cx.database().fetch(select)).await?;
        Ok(rows
            .first()
            .and_then(|row| row.bytes(0).ok()?.get(skipped..))
            .map(Bytes::copy_from_slice))
    }

    async fn next_remote(
        &mut self,
        remote: &RemoteBucket,
        piece: &str,
        range: &Range<u64>,
    ) -> Result<Option<Bytes>, Fault> {
        let cx = &self.cx;
        let mut reply = match self.reply.take() {
            Some(reply) => reply,
            None => {
                let expired = cx.database().fetch(loose::expired(&self.blob.0));
                if !cx.attempt(expired).await?.is_empty() {
                    return Ok(None);
                }
                let key = self.blob.remote_key(piece);
                let mut get = S3Request::new(Method::GET, &key);
                let wanted = format!("bytes={}-{}", range.start, range.end - 1);
                let wanted =
                    HeaderValue::try_from(wanted).map_err(|error| cx.unavailable(&error))?;
                get.headers.insert(RANGE, wanted);
                let Some(reply) = cx.attempt(open(cx, remote, get)).await? else {
                    return Ok(None);
                };
                if range.start > 0 && reply.status() != hyper::StatusCode::PARTIAL_CONTENT {
                    return Err(cx.unavailable(&format_args!(
                        "the bucket {:?} ignores ranges",
                        remote.name()
                    )));
                }
                reply
            }
        };
        let bytes = cx
            .attempt(async { reply.chunk().await.map_err(AwsError::from) })
            .await?;
        self.reply = Some(reply);
        Ok(bytes)
    }
}

opaque_debug!(Contents);
