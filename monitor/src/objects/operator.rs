//! Reads an object's bytes for the operator's commands, which have no activation.

use std::io;
use std::time::Duration;

use bytes::BytesMut;
use hyper::Method;
use tokio::time::timeout;
use trapeze_common::BoxError;

use super::object::Object;
use crate::clients::aws::{Aws, AwsError};
use crate::clients::s3::S3Request;
use crate::database::Database;
use crate::sql;
use crate::store::Value;
use crate::store::blob::{Blob, CHUNK_BYTES, Piece};

const BUCKET_TIMEOUT: Duration = Duration::from_secs(30);
const DAMAGED: &str = "an object's record in the store is damaged";

/// An `ObjectReader` reads blobs from the database, or from the real buckets that have them.
#[derive(Debug)]
pub struct ObjectReader<'a> {
    database: &'a Database,
    aws: Aws,
}

/// Returns an object's value as it would be with its bytes in the database, and the pieces to bring there.
pub(crate) fn brought_home(value: Value) -> Result<(Value, Vec<Piece>), BoxError> {
    let mut object = Object::decode(value).ok_or(DAMAGED)?;
    let (blob, pieces) = object.details.blob.take().ok_or(DAMAGED)?;
    object.details.blob = Some((Blob::at(blob.name(), None), pieces.clone()));
    Ok((object.encode(), pieces))
}

impl<'a> ObjectReader<'a> {
    pub fn new(database: &'a Database) -> Self {
        let aws = Aws::default();
        Self { database, aws }
    }

    /// Writes out the bytes of the object that is this value of the store.
    pub async fn copy(&self, value: Value, to: &mut impl io::Write) -> Result<(), BoxError> {
        let object = Object::decode(value).ok_or(DAMAGED)?;
        let Some((blob, pieces)) = &object.details.blob else {
            return Ok(to.write_all(&object.inline)?);
        };
        for piece in pieces {
            self.read(blob, piece, |_, chunk| to.write_all(chunk))
                .await?;
        }
        Ok(())
    }

    /// Gives `take` each chunk of a piece with its number, as the database would keep it.
    pub(crate) async fn read(
        &self,
        blob: &Blob,
        piece: &Piece,
        mut take: impl FnMut(i64, &[u8]) -> io::Result<()>,
    ) -> Result<(), BoxError> {
        let late = |_| "a real bucket did not answer in time";
        let (key, mut reply) = (blob.remote_key(&piece.name), None);
        if let Some(remote) = blob.remote() {
            let get = remote.expect_success(&self.aws, S3Request::new(Method::GET, &key));
            reply = Some(timeout(BUCKET_TIMEOUT, get).await.map_err(late)??);
        }
        let mut waiting = BytesMut::new();
        for (number, start) in (0..).zip((0..piece.size).step_by(CHUNK_BYTES)) {
            let size = (piece.size - start).min(CHUNK_BYTES as u64) as usize;
            if let Some(reply) = &mut reply {
                while waiting.len() < size {
                    let next = timeout(BUCKET_TIMEOUT, reply.chunk()).await.map_err(late)?;
                    let Some(bytes) = next.map_err(AwsError::from)? else {
                        break;
                    };
                    waiting.extend_from_slice(&bytes);
                }
            } else {
                let select =
                    "SELECT bytes FROM blob_chunks WHERE blob_id = ? AND piece = ? AND number = ?";
                let select = sql!(select, &*blob.0, &*piece.name, number);
                for row in self.database.fetch(select).await? {
                    waiting.extend_from_slice(row.bytes(0)?);
                }
            }
            if waiting.len() < size {
                return Err(format!("bytes of the blob {} are missing", blob.name()).into());
            }
            take(number, &waiting.split_to(size))?;
        }
        Ok(())
    }
}
