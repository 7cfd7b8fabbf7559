//! Deletes loose blobs that have expired, a little after each write, and in a worker.
//!
//! A proxy does so only while an activation lasts: a container that was paused in the middle of a statement
//! would keep its lock from all the others.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::Method;
use trapeze_common::xml;

use trapeze_policy::StoredLabel;

use super::blob::Blob;
use super::loose;
use crate::clients::aws::{Aws, AwsError};
use crate::clients::s3::{self, RemoteBucket, S3Request};
use crate::database::Database;
use crate::sql;

const TURN: Duration = Duration::from_millis(250);
const BUCKET_TIMEOUT: Duration = Duration::from_secs(3);
const REST: Duration = Duration::from_secs(10);

type SweepError = trapeze_common::BoxError;

/// A `Collector` remembers when it is next worth looking for expired blobs.
#[derive(Debug, Default)]
pub(crate) struct Collector(Mutex<Option<Instant>>);

/// A `Sweep` holds all that the deletion of blobs needs.
pub(crate) struct Sweep<'a, Note> {
    pub database: &'a Database,
    pub aws: &'a Aws,
    /// This callback is told of a blob that cannot be deleted, which may be any label's. The failure also
    /// stays with its blob, for `trapeze store usage`.
    pub note: Note,
}

impl Collector {
    /// Says whether it has rested for long enough, and if so begins its next rest.
    pub fn claim_turn(&self) -> bool {
        let mut next = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let has_rested = next.is_none_or(|rested| Instant::now() >= rested);
        if has_rested {
            *next = Some(Instant::now() + REST);
        }
        has_rested
    }

    pub fn skip_rest(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl<Note: Fn(String)> Sweep<'_, Note> {
    /// Works for one turn, and says whether there is more to do.
    pub async fn turn(&self) -> Result<bool, SweepError> {
        let end = Instant::now() + TURN;
        while Instant::now() < end {
            if !self.step(None).await? {
                self.database.execute(loose::forget_old_charges()).await?;
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Deletes some of one blob, of any label or of one. Says whether it found one.
    pub async fn step(&self, label: Option<&StoredLabel>) -> Result<bool, SweepError> {
        let database = self.database;
        let Some(row) = database.fetch(loose::first_expired(label)).await?.pop() else {
            return Ok(false);
        };
        let blob = Blob(row.text(0)?);
        let is_gone = match blob.remote() {
            Some(remote) => {
                let deleting = self.delete_remote(&remote, &blob);
                let late = |_| {
                    Err(format!("the bucket {:?} did not answer in time", remote.name()).into())
                };
                let deleted = tokio::time::timeout(BUCKET_TIMEOUT, deleting).await;
                deleted.unwrap_or_else(late)
            }
            None => self.delete_chunks(&blob).await,
        };
        match is_gone {
            Ok(false) => {}
            Ok(true) => loose::forget(database, &blob.0).await?,
            Err(cause) => {
                let cause = format!("{:.500}", cause.to_string());
                (self.note)(format!(
                    "S3: the bytes of an old object cannot be deleted: {cause}"
                ));
                database.execute(loose::postpone(&blob.0, &cause)).await?;
            }
        }
        Ok(true)
    }

    /// Deletes some, and says whether there was nothing left.
    async fn delete_chunks(&self, blob: &Blob) -> Result<bool, SweepError> {
        const AT_ONCE: i64 = 32;
        let first = sql!(
            "SELECT piece, number FROM blob_chunks WHERE blob_id = ? ORDER BY piece, number LIMIT 1",
            &*blob.0
        );
        let Some(row) = self.database.fetch(first).await?.pop() else {
            return Ok(true);
        };
        let (piece, end) = (row.text(0)?, row.integer(1)? + AT_ONCE);
        let delete = sql!(
            "DELETE FROM blob_chunks WHERE blob_id = ? AND piece = ? AND number < ?",
            &*blob.0,
            &*piece,
            end
        );
        self.database.execute(delete).await?;
        Ok(false)
    }

    async fn delete_remote(&self, remote: &RemoteBucket, blob: &Blob) -> Result<bool, SweepError> {
        let prefix = blob.remote_key("");
        let list = S3Request {
            query: vec![("list-type", "2"), ("max-keys", "4"), ("prefix", &*prefix)],
            ..S3Request::new(Method::GET, "")
        };
        let listed = remote.expect_success(self.aws, list).await;
        let listed = s3::read_document(listed.map_err(needing("s3:ListBucket"))?).await?;
        let document = xml::parse(&listed)?;
        let keys = xml::named(document.root_element(), "Contents")
            .filter_map(|object| xml::field(object, "Key"));
        let keys: Vec<&str> = keys.filter(|key| key.starts_with(&prefix)).collect();
        for key in &keys {
            let deleted = remote.expect_success(self.aws, S3Request::new(Method::DELETE, key));
            deleted.await.map_err(needing("s3:DeleteObject"))?;
        }
        Ok(keys.is_empty())
    }
}

fn needing(right: &str) -> impl Fn(AwsError) -> String {
    move |error| format!("{error}, to a request that needs the right {right}")
}
