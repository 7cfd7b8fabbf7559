//! Whether the store has room for what an activation writes, and the activation's part in freeing some.

use std::sync::Arc;

use tokio::time::timeout;
use trapeze_policy::{Label, StoredLabel};

use super::{Context, Fault};
use crate::database::DatabaseError;
use crate::store::{Full, OverQuota, WriteError, Writer, usage};

/// A write's key and its rows, with those of the history, count for about this many bytes.
const WRITE_OVERHEAD_BYTES: i64 = 2048;

impl Context {
    /// Returns a writer for one write of about this many bytes.
    pub(crate) async fn writer_of(&self, bytes: usize) -> Result<Writer<'_>, DatabaseError> {
        let full = self.fullness(bytes).await?;
        Ok(self.writer().limited_by(full))
    }

    async fn fullness(&self, bytes: usize) -> Result<Option<Full>, DatabaseError> {
        let total = self.policy().total_quota();
        self.monitor
            .store
            .fullness(total, bytes as i64 + WRITE_OVERHEAD_BYTES)
            .await
    }

    /// Fails unless the label and the store have room for `bytes` that are kept outside a facet, as a blob's
    /// are.
    pub(crate) async fn check_quota(&self, label: &Label, bytes: usize) -> Result<(), Fault> {
        let check = async {
            let quota = self.policy().quota(label).data;
            if quota.is_some() {
                let used = usage::used(&mut self.database().lease().await?, label).await?;
                OverQuota::check(label, quota, used, bytes as i64)?;
            }
            let full = self.fullness(bytes).await?;
            full.map_or(Ok(()), |full| Err(full.into()))
        };
        self.attempt_write(check).await
    }

    /// Waits for a write as [`attempt`](Self::attempt) does, but lets the code hear that it is over its own
    /// quota.
    pub(crate) async fn attempt_write<T>(
        &self,
        work: impl Future<Output = Result<T, WriteError>>,
    ) -> Result<T, Fault> {
        let mut is_full = false;
        let sorted = async {
            let outcome = work.await;
            is_full = matches!(outcome, Err(WriteError::Full(_)));
            match outcome {
                Err(WriteError::OverQuota(refusal)) => Ok(Err(refusal)),
                outcome => outcome.map(Ok),
            }
        };
        let outcome = self.attempt(sorted).await;
        // Expired blobs count until they are deleted.
        if is_full && self.monitor.collector.claim_turn() {
            Box::pin(self.collect_blobs()).await;
        }
        outcome?.map_err(|refusal| {
            self.note(&format_args!("{refusal}, or see the policy's [quotas]"));
            Fault::OverQuota(refusal)
        })
    }

    /// Deletes some expired blobs in the background, now and then. Nothing that this finds or fails to do
    /// reaches the activation.
    pub(crate) fn collect_blobs_later(self: &Arc<Self>) {
        if self.monitor.collector.claim_turn() {
            let cx = self.clone();
            self.spawn(async move { cx.collect_blobs().await });
        }
    }

    async fn collect_blobs(&self) {
        let sweep = self.monitor.sweep(|text| self.note(&text));
        if let Ok(Ok(true)) = timeout(self.timeout(), sweep.turn()).await {
            self.monitor.collector.skip_rest();
        }
    }

    /// Deletes some of a label's own expired blobs, so that it deletes them faster than it writes new ones.
    /// Says whether more may be left.
    pub(crate) async fn collect_own_blobs(&self, label: &Label) -> bool {
        const STEPS: usize = 10;
        let (label, sweep) = (
            StoredLabel::from(label),
            self.monitor.sweep(|text| self.note(&text)),
        );
        for _ in 0..STEPS {
            let step = timeout(self.timeout(), sweep.step(Some(&label)));
            if !matches!(step.await, Ok(Ok(true))) {
                return false;
            }
        }
        true
    }
}
