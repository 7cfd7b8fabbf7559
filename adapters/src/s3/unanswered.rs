//! One activation's writes to external buckets whose replies it may not read.
//!
//! They are made in order. Accepting one never waits for a bucket, and finishing one frees no room,
//! because either would show the writer how the bucket behaves.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::task::JoinHandle;

use super::{Outcome, S3Error};

/// A write counts as the memory that it holds. The rest of a larger body is in a file.
const LEAST_COST: u64 = 16 * 1024;
const GREATEST_COST: u64 = 256 * 1024;
const ALLOWANCE: u64 = 8 << 20;

#[derive(Debug, Default)]
pub(crate) struct UnansweredWrites(Mutex<Queue>);

#[derive(Debug, Default)]
struct Queue {
    spent: u64,
    /// Each waits for the one before it.
    last: Option<JoinHandle<()>>,
}

impl UnansweredWrites {
    /// `work` must be bounded in time.
    pub(super) fn push(
        &self,
        body_bytes: u64,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> Outcome<()> {
        let mut queue = self.queue();
        queue.spent += body_bytes.clamp(LEAST_COST, GREATEST_COST);
        if queue.spent > ALLOWANCE {
            let limit =
                "an activation may make 32 large or 512 small writes to buckets above its label";
            return Err(S3Error::new(400, "InvalidRequest", limit));
        }
        let earlier = queue.last.take();
        queue.last = Some(tokio::spawn(async move {
            finish(earlier).await;
            work.await;
        }));
        Ok(())
    }

    pub async fn settle(&self) {
        let last = self.queue().last.take();
        finish(last).await;
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn finish(write: Option<JoinHandle<()>>) {
    if let Some(write) = write {
        // It reports its own failure.
        let _ = write.await;
    }
}
