//! The one-way requests that one activation has made, for as long as they are in its proxy's memory.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::watch;
use tokio::task::AbortHandle;

use super::journal::{Journal, StorableRequest};

#[derive(Debug)]
pub(crate) struct Pending {
    requests: Mutex<Requests>,
    /// This tracks the requests that are under way: each holds a receiver until it has ended.
    under_way: watch::Sender<()>,
    /// The journal exists once any request has been stored.
    pub journal: OnceLock<Arc<Journal>>,
}

#[derive(Debug, Default)]
pub(crate) struct Requests {
    count: u32,
    /// The requests from before the raise count for this many bytes, whether or not they have left.
    pub early_bytes: u64,
    /// These requests have yet to leave. They are kept by their numbers.
    pub unsent: BTreeMap<u32, (Arc<StorableRequest>, AbortHandle)>,
}

impl Default for Pending {
    fn default() -> Self {
        Self {
            requests: Mutex::default(),
            under_way: watch::Sender::new(()),
            journal: OnceLock::new(),
        }
    }
}

impl Pending {
    /// Returns a guard for a request to hold until it has ended.
    pub fn begin(&self) -> watch::Receiver<()> {
        self.under_way.subscribe()
    }

    pub async fn ended(&self) {
        self.under_way.closed().await;
    }

    /// Says whether any request has been made, whether or not it has left.
    pub fn has_any(&self) -> bool {
        self.requests().count > 0
    }

    pub fn next_number(&self) -> u32 {
        let mut requests = self.requests();
        requests.count += 1;
        requests.count
    }

    /// Records that a request must not be made again. It does nothing once that has been left to others.
    pub fn note_sent(&self, number: u32) {
        let was_unsent = self.requests().unsent.remove(&number).is_some();
        if let Some(journal) = self.journal.get().filter(|_| was_unsent) {
            journal.note_sent(number);
        }
    }

    /// Stops the requests that are stored and have yet to leave.
    pub fn leave_to_others(&self, journal: &Journal) {
        let mut requests = self.requests();
        for (_, (_, task)) in requests.unsent.extract_if(.., |it, _| journal.owes(*it)) {
            task.abort();
        }
    }

    pub fn requests(&self) -> MutexGuard<'_, Requests> {
        self.requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
