//! Writes to external buckets whose replies the writer may not read.
//!
//! An activation's are made in order. Accepting one never waits for a bucket, and finishing one frees no
//! room, because either would show the writer how the bucket behaves.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use hyper::Method;
use hyper::header::HeaderMap;
use tokio::sync::Mutex;
use tokio::time::Instant;
use trapeze_policy::{Label, SendPermit};

use super::external::External;
use super::remote::Outgoing;
use super::{Outcome, S3Error};
use crate::aws::{AwsError, Spool};
use crate::clock::unless_late;
use crate::shim::Session;
use crate::shim::sends::{Contents, Head, KeepError, OneWay, To};

/// A write counts as the memory that it holds. The rest of a larger body is in a file.
const LEAST_COST: u64 = 16 * 1024;
const GREATEST_COST: u64 = 256 * 1024;
const ALLOWANCE: u64 = 8 << 20;

/// What one activation's writes may use of the proxy.
#[derive(Debug, Default)]
pub(crate) struct Allowance {
    spent: AtomicU64,
    /// It is given in the order in which it is asked for.
    turn: Mutex<()>,
}

pub(super) struct Write {
    pub bucket: String,
    pub key: String,
    pub query: BTreeMap<String, String>,
    pub method: Method,
    pub headers: HeaderMap,
    pub body: Option<Arc<Spool>>,
}

impl Write {
    pub async fn accept(
        self,
        session: &Arc<Session>,
        (label, permit): (&Label, SendPermit),
        to: External,
    ) -> Outcome<()> {
        let size = self.body.as_ref().map_or(0, |body| body.len());
        let cost = size.clamp(LEAST_COST, GREATEST_COST);
        if session.s3.spent.fetch_add(cost, Ordering::Relaxed) + cost > ALLOWANCE {
            let limit =
                "an activation may make 32 large or 512 small writes to buckets above its label";
            return Err(S3Error::new(400, "InvalidRequest", limit));
        }
        let head = Head {
            label: label.to_string(),
            method: self.method.to_string(),
            headers: (&self.headers).into(),
            to: To::Bucket {
                name: self.bucket.clone(),
                key: self.key.clone(),
                query: self.query.clone(),
            },
        };
        let spool = self.body.clone();
        let body = Box::new(move || spool.as_deref().map(Spool::replay).unwrap_or_default());
        let delivery = |_| self.deliver(session.clone(), permit, to);
        Ok(session
            .send_one_way(OneWay { head, size, body }, delivery)
            .await?)
    }

    fn deliver(
        self,
        session: Arc<Session>,
        _: SendPermit,
        to: External,
    ) -> impl Future<Output = ()> {
        // Counted from now, or a queue of them could hold the caller's answer to the deadline.
        let give_up = Instant::now() + session.patience_plus(self.outgoing().time_to_send());
        async move {
            let _turn = session.s3.turn.lock().await;
            let sent = unless_late(give_up, to.remote.expect_success(&session, self.outgoing()));
            let late = || Err(AwsError("it did not answer in time".into()));
            let outcome = sent.await.unwrap_or_else(late);
            if let (Err(error), Ok(_)) = (outcome, session.policy().log(&to.label)) {
                self.note_loss(&session, error);
            }
        }
    }

    fn outgoing(&self) -> Outgoing<'_> {
        Outgoing {
            query: self.query.iter().map(|(a, b)| (&**a, &**b)).collect(),
            headers: self.headers.clone(),
            body: self.body.as_deref(),
            ..Outgoing::new(self.method.clone(), &self.key)
        }
    }

    fn note_loss(&self, session: &Session, cause: impl std::fmt::Display) {
        let bucket = &self.bucket;
        session.note(&format_args!("S3: a write to {bucket:?} was lost: {cause}"));
    }
}

/// For a write that an earlier activation has left.
pub(crate) async fn send_again(
    session: &Arc<Session>,
    (bucket, key, query): (&str, &str, &BTreeMap<String, String>),
    (method, headers): (Method, HeaderMap),
    mut contents: Contents<'_>,
) -> Result<(), KeepError> {
    let mut spool = Spool::new(session.services().s3.spool_folder.clone());
    while let Some(bytes) = contents.next().await? {
        spool.push(&bytes).await?;
    }
    let write = Write {
        bucket: bucket.into(),
        key: key.into(),
        query: query.clone(),
        body: (method == Method::PUT).then(|| Arc::new(spool)),
        method,
        headers,
    };
    let found = External::find(session, bucket).await;
    let Some(to) = found.map_err(|error| error.to_string())? else {
        write.note_loss(session, "it is no external bucket any more");
        return Ok(());
    };
    match session.policy().send(&session.taint(), &to.label) {
        Ok(permit) => write.deliver(session.clone(), permit, to).await,
        Err(denied) => write.note_loss(session, denied),
    }
    Ok(())
}
