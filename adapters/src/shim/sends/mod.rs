//! One-way sends: HTTP requests and writes to external buckets whose replies the code may not read.
//!
//! The code hears at once that a send is accepted, and its caller's answer waits for it. An answer after a
//! raise cannot wait, so from the raise on each send is kept in the database until it has left.

mod courier;
mod kept;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::AbortHandle;

use super::{Fault, Session};
pub use courier::Courier;
pub(crate) use courier::work;
use kept::Ledger;
pub(crate) use kept::{Contents, KeepError};

/// What a send counts for besides its body.
const HEAD_BYTES: u64 = 1024;

/// All of a send but its body. It is stored.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Head {
    /// The sender's.
    pub label: String,
    pub method: String,
    pub headers: Headers,
    pub to: To,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum To {
    Origin {
        is_https: bool,
        authority: String,
        target: String,
    },
    Bucket {
        name: String,
        key: String,
        query: BTreeMap<String, String>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Headers(Vec<(String, Vec<u8>)>);

pub(crate) struct OneWay {
    pub head: Head,
    /// Of the body.
    pub size: u64,
    /// Gives the body from its start.
    pub body: Box<dyn Fn() -> reqwest::Body + Send + Sync>,
}

/// One activation's.
#[derive(Debug)]
pub(crate) struct Sends {
    waiting: Mutex<Waiting>,
    /// Each send holds a receiver until it has ended.
    under_way: watch::Sender<()>,
    /// Of those that are kept.
    ledger: OnceLock<Arc<Ledger>>,
}

#[derive(Debug, Default)]
struct Waiting {
    count: u32,
    /// What those from before the raise count for, whether or not they have left.
    early_bytes: u64,
    /// By number, those that have yet to leave.
    unsent: BTreeMap<u32, (Arc<OneWay>, AbortHandle)>,
}

/// Says that a send has left, and must not be made again.
#[derive(Clone)]
pub(crate) struct Receipt {
    session: Arc<Session>,
    number: u32,
}

impl Session {
    /// Starts `deliver`, which must be bounded in time. No raise may come between the check of `send`'s
    /// label and the end of this.
    pub(crate) async fn send_one_way<Delivery>(
        self: &Arc<Self>,
        send: OneWay,
        deliver: impl FnOnce(Receipt) -> Delivery,
    ) -> Result<(), Fault>
    where
        Delivery: Future<Output = ()> + Send + 'static,
    {
        let number = self.sends.next_number();
        if self.answers_at_a_fixed_time() {
            let ledger = kept::make_room(self, send.size + HEAD_BYTES).await?;
            self.attempt(ledger.keep(&self.store().0, number, &send))
                .await?;
        } else {
            self.sends.waiting().early_bytes += send.size + HEAD_BYTES;
        }
        let session = self.clone();
        let receipt = Receipt { session, number };
        let (delivery, under_way) = (deliver(receipt.clone()), self.sends.under_way.subscribe());
        let task = tokio::spawn(async move {
            let _under_way = under_way;
            delivery.await;
            receipt.sign();
            if let Some(ledger) = receipt.session.sends.ledger.get() {
                ledger.take_late_notes(&receipt.session);
                ledger.tick_off_if_safe(&receipt.session.store().0).await;
            }
        });
        let unsent = (Arc::new(send), task.abort_handle());
        self.sends.waiting().unsent.insert(number, unsent);
        Ok(())
    }

    /// For a raise. It cannot fail, or the code would learn that a server has yet to take a send.
    pub(in crate::shim) async fn keep_sends(&self) {
        let bytes = std::mem::take(&mut self.sends.waiting().early_bytes);
        if bytes == 0 {
            return;
        }
        let keep_all = async {
            let ledger = kept::make_room(self, bytes).await.ok()?;
            let (unsent, mut are_kept) = (self.sends.waiting().unsent.clone(), true);
            for (number, (send, _)) in unsent {
                are_kept &= ledger.keep(&self.store().0, number, &send).await.is_ok();
                if !self.sends.waiting().unsent.contains_key(&number) {
                    ledger.note_sent(number);
                }
            }
            are_kept.then_some(())
        };
        let kept = tokio::time::timeout(self.patience(), keep_all).await;
        if !matches!(kept, Ok(Some(()))) && self.policy().log(&self.policy().top()).is_ok() {
            self.note(
                &"a one-way send could not be stored, and is lost if the container is removed",
            );
        }
    }
}

impl Default for Sends {
    fn default() -> Self {
        Self {
            waiting: Mutex::default(),
            under_way: watch::Sender::new(()),
            ledger: OnceLock::new(),
        }
    }
}

impl Sends {
    pub(super) async fn ended(&self) {
        self.under_way.closed().await;
    }

    fn next_number(&self) -> u32 {
        let mut waiting = self.waiting();
        waiting.count += 1;
        waiting.count
    }

    /// Stops those that are kept and have yet to leave.
    fn leave_to_others(&self, ledger: &Ledger) {
        let mut waiting = self.waiting();
        for (_, (_, task)) in waiting.unsent.extract_if(.., |it, _| ledger.owes(*it)) {
            task.abort();
        }
    }

    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Receipt {
    /// It does nothing once the send has been left to others.
    pub fn sign(&self) {
        let sends = &self.session.sends;
        let was_unsent = sends.waiting().unsent.remove(&self.number).is_some();
        if let Some(ledger) = sends.ledger.get().filter(|_| was_unsent) {
            ledger.note_sent(self.number);
        }
    }
}

impl From<&HeaderMap> for Headers {
    fn from(headers: &HeaderMap) -> Self {
        let pair = |(name, value): (&HeaderName, &HeaderValue)| {
            (name.to_string(), value.as_bytes().into())
        };
        Self(headers.iter().map(pair).collect())
    }
}

impl From<Headers> for HeaderMap {
    /// They were valid when they were stored.
    fn from(Headers(pairs): Headers) -> Self {
        let pair = |(name, value): (String, Vec<u8>)| {
            let name = HeaderName::try_from(name).ok();
            name.zip(HeaderValue::try_from(value).ok())
        };
        pairs.into_iter().filter_map(pair).collect()
    }
}

impl std::fmt::Debug for OneWay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("OneWay").finish_non_exhaustive()
    }
}
