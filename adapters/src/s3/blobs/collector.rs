//! Deletes loose blobs that have expired, a little after each write.
//!
//! It works only while an activation lasts: a container that was paused in the middle of a statement
//! would keep its lock from all the others.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::Method;

use super::Blob;
use crate::s3::remote::{self, Outgoing, Remote};
use crate::s3::xml;
use crate::shim::Session;
use crate::sql;
use crate::store::loose;

const TURN: Duration = Duration::from_millis(250);
const BUCKET_ANSWERS_WITHIN: Duration = Duration::from_secs(3);
const REST: Duration = Duration::from_secs(10);

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// When it is next worth looking.
#[derive(Debug, Default)]
pub(in crate::s3) struct Collector(Mutex<Option<Instant>>);

impl Collector {
    /// Nothing that it finds or fails to do reaches the activation.
    pub fn take_turn(session: &Arc<Session>) {
        let collector = &session.services().s3.collector;
        if collector
            .rest_until(Some(Instant::now() + REST))
            .is_some_and(|rested| Instant::now() < rested)
        {
            return;
        }
        let own = session.clone();
        let errand = async move {
            let has_more = tokio::time::timeout(own.patience(), collect(&own)).await;
            if matches!(has_more, Ok(Ok(true))) {
                own.services().s3.collector.rest_until(None);
            }
        };
        session.run_errand_if_there_is_room(errand);
    }

    /// Returns the earlier time, which stands if it is still to come and `until` is given.
    fn rest_until(&self, until: Option<Instant>) -> Option<Instant> {
        let mut next = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = *next;
        *next = until.map(|until| {
            earlier
                .filter(|earlier| Instant::now() < *earlier)
                .unwrap_or(until)
        });
        earlier
    }
}

/// Returns whether there is more to do.
async fn collect(session: &Session) -> Result<bool, Failure> {
    let (database, end) = (&session.store().0, Instant::now() + TURN);
    while Instant::now() < end {
        let Some(id) = database
            .fetch(loose::first_expired())
            .await?
            .first()
            .map(|row| row.text(0))
            .transpose()?
        else {
            return Ok(false);
        };
        let blob = Blob(id);
        let is_gone = match blob.remote() {
            Some(remote) => {
                let deleted = tokio::time::timeout(
                    BUCKET_ANSWERS_WITHIN,
                    delete_remote(session, &remote, &blob),
                );
                deleted.await.unwrap_or_else(|late| Err(late.into()))
            }
            None => delete_chunks(session, &blob).await,
        };
        let id = &*blob.0;
        match is_gone {
            Ok(false) => {}
            Ok(true) => {
                database
                    .execute(sql!("DELETE FROM upload_parts WHERE blob_id = ?", id))
                    .await?;
                database.execute(loose::forget(id)).await?;
            }
            // It is put off, so that one blob cannot hold up the rest.
            Err(_) => drop(database.execute(loose::abandon(id)).await?),
        }
    }
    Ok(true)
}

/// Deletes some, and returns whether there was nothing left.
async fn delete_chunks(session: &Session, blob: &Blob) -> Result<bool, Failure> {
    const AT_ONCE: i64 = 32;
    let database = &session.store().0;
    let first = sql!(
        "SELECT piece, number FROM blob_chunks WHERE blob_id = ? ORDER BY piece, number LIMIT 1",
        &*blob.0
    );
    let Some(row) = database.fetch(first).await?.pop() else {
        return Ok(true);
    };
    let (piece, end) = (row.text(0)?, row.integer(1)? + AT_ONCE);
    let delete = sql!(
        "DELETE FROM blob_chunks WHERE blob_id = ? AND piece = ? AND number < ?",
        &*blob.0,
        &*piece,
        end
    );
    database.execute(delete).await?;
    Ok(false)
}

async fn delete_remote(session: &Session, remote: &Remote, blob: &Blob) -> Result<bool, Failure> {
    let prefix = blob.remote_key("");
    let query = vec![("list-type", "2"), ("max-keys", "4"), ("prefix", &*prefix)];
    let listed = remote
        .expect_success(
            session,
            Outgoing {
                query,
                ..Outgoing::new(Method::GET, "")
            },
        )
        .await?;
    let listed = remote::read_document(listed).await?;
    let document = xml::parse(&listed)?;
    let keys = xml::named(document.root_element(), "Contents")
        .filter_map(|object| xml::field(object, "Key"));
    let keys: Vec<&str> = keys.filter(|key| key.starts_with(&prefix)).collect();
    for key in &keys {
        remote
            .expect_success(session, Outgoing::new(Method::DELETE, key))
            .await?;
    }
    Ok(keys.is_empty())
}
