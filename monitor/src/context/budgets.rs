//! How much of the proxy one activation may hold at once.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Context;

/// An activation may have this many requests in the proxy at once. With the size limit on a value, this
/// bounds the memory that code can make the proxy hold.
const REQUESTS_AT_ONCE: u32 = 3;
/// An activation may have this many calls under way. Further calls wait for their turn. A large one counts as
/// several, which bounds their memory.
const CALLS_AT_ONCE: usize = 16;
/// At most this many names are looked up at once. A look-up cannot be called off, and holds a thread until it
/// ends.
const LOOK_UPS_AT_ONCE: usize = 8;
/// An activation may have this many connections to TCP servers. That leaves it room for those to the shim.
pub(crate) const TCP_AT_ONCE: usize = 32;
const ONE_WAY_HTTP_AT_ONCE: usize = 8;
/// An activation may send this much in one-way requests of each kind.
pub(crate) const ONE_WAY_BYTES: usize = 8 << 20;

/// A `Slot` holds a share of a budget, and gives it back when it is dropped.
pub type Slot = Option<OwnedSemaphorePermit>;

#[derive(Debug)]
pub(crate) struct Budgets {
    requests: Arc<Semaphore>,
    pub calls: Arc<Semaphore>,
    pub tcp: Arc<Semaphore>,
    pub look_ups: Arc<Semaphore>,
    /// This limits the look-ups of one-way requests. They are apart from the others, which must not wait for
    /// a name server that the code may not hear.
    pub one_way_look_ups: Arc<Semaphore>,
    pub one_way_http: OneWayBudget,
    /// One-way writes to buckets draw on this budget. They have one turn, so they are made in order.
    pub one_way_buckets: OneWayBudget,
}

#[derive(Debug)]
pub(crate) struct OneWayBudget {
    /// The turns to send are given in the order in which they are asked for.
    pub turns: Semaphore,
    /// This counts the bytes that may still be sent. A request that has ended gives no bytes back, or the
    /// code could tell that it has.
    pub bytes: Semaphore,
}

impl Default for Budgets {
    fn default() -> Self {
        let shared = |count| Arc::new(Semaphore::new(count));
        let one_way = |turns| OneWayBudget {
            turns: Semaphore::new(turns),
            bytes: Semaphore::new(ONE_WAY_BYTES),
        };
        Self {
            requests: shared(REQUESTS_AT_ONCE as usize),
            calls: shared(CALLS_AT_ONCE),
            tcp: shared(TCP_AT_ONCE),
            look_ups: shared(LOOK_UPS_AT_ONCE),
            one_way_look_ups: shared(LOOK_UPS_AT_ONCE),
            one_way_http: one_way(ONE_WAY_HTTP_AT_ONCE),
            one_way_buckets: one_way(1),
        }
    }
}

impl Context {
    /// Waits for room to hold one request and its response in memory.
    pub async fn request_slot(&self) -> Slot {
        self.budgets.requests.clone().acquire_owned().await.ok()
    }

    /// Waits until a large request can be the activation's only one.
    pub async fn all_request_slots(&self) -> Slot {
        let requests = self.budgets.requests.clone();
        requests.acquire_many_owned(REQUESTS_AT_ONCE).await.ok()
    }
}
