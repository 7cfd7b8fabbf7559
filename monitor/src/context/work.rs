//! Work that the code cannot call off, and that is over before its caller is answered.

use std::sync::Arc;

use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use trapeze_policy::Label;

use super::{Context, Fault};

impl Context {
    /// Does `work` at the label that the activation has now, so call it only once all of the request is
    /// here: one that began before a raise may have been finished after it.
    ///
    /// A raise waits for `work`, and nothing that the code does later can call it off. So it must be
    /// bounded in time, and wait only for backends that the label may hear from.
    pub(crate) async fn at_a_fixed_label<T, E, Work>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>, Label) -> Work,
    ) -> Result<T, E>
    where
        Work: Future<Output = Result<T, E>> + Send + 'static,
        T: Send + 'static,
        E: From<Fault> + Send + 'static,
    {
        let no_raise = self.label_lock.clone().read_owned().await;
        // Boxed, or each layer around it would hold a copy on the stack.
        let work = Box::pin(work(self.clone(), self.label()?));
        self.run_to_completion(async move {
            let _no_raise = no_raise;
            work.await
        })
        .await
    }

    /// Does `work`, which goes on even if the caller stops waiting.
    pub(crate) async fn run_to_completion<T, E>(
        &self,
        work: impl Future<Output = Result<T, E>> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Fault> + Send + 'static,
    {
        let ended = self.spawn(work).await;
        let outcome = ended.map_err(|error| self.unavailable(&error))?;
        outcome.ok_or(Fault::NotRunning)?
    }

    /// Starts work that ends with the activation. It gives `None` if it was called off.
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<Option<T>> {
        let mut cancelled = self.cancelled.subscribe();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = cancelled.wait_for(|is_cancelled| *is_cancelled) => None,
                outcome = work => Some(outcome),
            }
        })
    }

    /// Waits for the work and the one-way requests that were accepted. The work that is left at `limit` is
    /// called off; the code was never told that it was done.
    pub(crate) async fn settle(&self, limit: Instant) {
        let done = async {
            self.cancelled.closed().await;
            self.one_way.ended().await;
        };
        let _ = timeout_at(limit, done).await;
        self.cancelled.send_replace(true);
        self.cancelled.closed().await;
    }
}
