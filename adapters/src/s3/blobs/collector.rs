//! Deletes loose blobs that have expired, a little after each write, and in a worker.
//!
//! A proxy does so only while an activation lasts: a container that was paused in the middle of a statement
//! would keep its lock from all the others.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::Method;
use trapeze_policy::Label;

use super::Blob;
use crate::aws::AwsError;
use crate::s3::remote::{self, Outgoing, Remote};
use crate::s3::xml;
use crate::shim::Session;
use crate::sql;
use crate::store::loose;
use crate::worker::Worker;

const TURN: Duration = Duration::from_millis(250);
const BUCKET_ANSWERS_WITHIN: Duration = Duration::from_secs(3);
const REST: Duration = Duration::from_secs(10);

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// When it is next worth looking.
#[derive(Debug, Default)]
pub(in crate::s3) struct Collector(Mutex<Option<Instant>>);

impl Collector {
    /// Nothing that it finds or fails to do reaches the activation. A failure goes to the log, and stays
    /// with its blob for `trapeze store usage`.
    pub fn take_turn(session: &Arc<Session>) {
        if session.services().s3.collector.claim_turn() {
            let own = session.clone();
            session.run_errand_if_there_is_room(async move { use_turn(&own).await });
        }
    }

    fn claim_turn(&self) -> bool {
        let earlier = self.rest_until(Some(Instant::now() + REST));
        earlier.is_none_or(|rested| Instant::now() >= rested)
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

impl Session {
    /// For a write that has found the store full, as expired blobs count until they are deleted.
    pub(crate) async fn collect_blobs(&self) {
        if self.services().s3.collector.claim_turn() {
            use_turn(self).await;
        }
    }
}

impl Worker {
    /// Deletes all that have expired, or as many as it can before the store fails.
    pub async fn collect_blobs(&self) {
        let session = Session::new(self.services.clone(), 0);
        while let Ok(true) = collect(&session).await {}
        // There are notes only if the log may have anything.
        for note in session.take_notes() {
            self.note(&Label::public(), note);
        }
    }
}

async fn use_turn(session: &Session) {
    let has_more = tokio::time::timeout(session.patience(), collect(session)).await;
    if matches!(has_more, Ok(Ok(true))) {
        session.services().s3.collector.rest_until(None);
    }
}

/// Returns whether there is more to do.
async fn collect(session: &Session) -> Result<bool, Failure> {
    let (database, end) = (&session.store().0, Instant::now() + TURN);
    while Instant::now() < end {
        if !step(session, None).await? {
            database.execute(loose::forget_old_charges()).await?;
            return Ok(false);
        }
    }
    Ok(true)
}

/// A label deletes its own expired blobs faster than it writes new ones. Returns whether more may be left.
pub(super) async fn keep_pace(session: &Session, label: &Label) -> bool {
    const STEPS: usize = 10;
    let label = label.to_string();
    for _ in 0..STEPS {
        let step = tokio::time::timeout(session.patience(), step(session, Some(&label)));
        if !matches!(step.await, Ok(Ok(true))) {
            return false;
        }
    }
    true
}

/// Deletes some of one blob. Returns whether it found one.
async fn step(session: &Session, label: Option<&str>) -> Result<bool, Failure> {
    let database = &session.store().0;
    let Some(row) = database.fetch(loose::first_expired(label)).await?.pop() else {
        return Ok(false);
    };
    let blob = Blob(row.text(0)?);
    let is_gone = match blob.remote() {
        Some(remote) => {
            let deleted = tokio::time::timeout(
                BUCKET_ANSWERS_WITHIN,
                delete_remote(session, &remote, &blob),
            );
            let late =
                |_| Err(format!("the bucket {:?} did not answer in time", remote.name()).into());
            deleted.await.unwrap_or_else(late)
        }
        None => delete_chunks(session, &blob).await,
    };
    match is_gone {
        Ok(false) => {}
        Ok(true) => loose::forget(database, &blob.0).await?,
        Err(cause) => {
            let cause = format!("{:.500}", cause.to_string());
            // The blob may be any label's.
            if session.policy().log_anything().is_ok() {
                session.note(&format_args!(
                    "S3: the bytes of an old object cannot be deleted: {cause}"
                ));
            }
            database.execute(loose::put_off(&blob.0, &cause)).await?;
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

fn needing(right: &str) -> impl Fn(AwsError) -> String {
    move |error| format!("{error}, to a request that needs the right {right}")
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
        .await
        .map_err(needing("s3:ListBucket"))?;
    let listed = remote::read_document(listed).await?;
    let document = xml::parse(&listed)?;
    let keys = xml::named(document.root_element(), "Contents")
        .filter_map(|object| xml::field(object, "Key"));
    let keys: Vec<&str> = keys.filter(|key| key.starts_with(&prefix)).collect();
    for key in &keys {
        remote
            .expect_success(session, Outgoing::new(Method::DELETE, key))
            .await
            .map_err(needing("s3:DeleteObject"))?;
    }
    Ok(keys.is_empty())
}
