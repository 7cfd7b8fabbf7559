//! The limit on all labels together, as code may raise to any member of a family and so reach a new quota.
//! It depends on every label's data, as a full disk does, so an action hears only `unavailable`.

use std::sync::{Mutex, PoisonError};

use trapeze_policy::{Label, spell_size};

use super::{OverQuota, Store, WriteError, Writer, reserve, usage};
use crate::clock::now;
use crate::database::DatabaseError;
use crate::shim::{Fault, Session};

/// The store is measured again before all proxies could have filled it at this rate, in bytes a millisecond.
const FASTEST_GROWTH: i64 = 500_000;
/// Milliseconds.
const SOONEST: i64 = 1000;
const LATEST: i64 = 60_000;

static LAST_LOOK: Mutex<Look> = Mutex::new(Look {
    stands_until: 0,
    room: 0,
});

/// For the operator's log.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Full {
    #[error("the store has reached its total of {}; see `trapeze store usage`, and total in the policy's [quotas]", spell_size(*.0))]
    Total(i64),
    #[error("the store's disk is full, but for the room that is kept for recovery")]
    Disk,
}

#[derive(Clone, Copy)]
struct Look {
    /// By a clock that runs while a container is paused.
    stands_until: i64,
    /// Less what this process has written since.
    room: i64,
}

impl Store {
    async fn fullness(
        &self,
        total: Option<i64>,
        bytes: i64,
    ) -> Result<Option<Full>, DatabaseError> {
        if !reserve::leaves_room(&self.0, bytes).await? {
            return Ok(Some(Full::Disk));
        }
        let Some(total) = total else { return Ok(None) };
        let last = || LAST_LOOK.lock().unwrap_or_else(PoisonError::into_inner);
        let Look { stands_until, room } = *last();
        // Having used up the room, it looks once more. A store that is full stays so for a moment.
        if now() >= stands_until || (1..=bytes).contains(&room) {
            let room = total - self.total_bytes().await?;
            let stands_until = now() + (room / FASTEST_GROWTH).clamp(SOONEST, LATEST);
            *last() = Look { stands_until, room };
        }
        let mut look = last();
        if look.room <= bytes {
            return Ok(Some(Full::Total(total)));
        }
        look.room -= bytes;
        Ok(None)
    }
}

impl Session {
    /// For one write of about this many bytes.
    pub(crate) async fn writer_of(&self, bytes: usize) -> Result<Writer<'_>, DatabaseError> {
        // The key and its rows, with those of the history.
        const BESIDES: i64 = 2048;
        let total = self.policy().total_quota();
        let full = self.store().fullness(total, bytes as i64 + BESIDES).await?;
        Ok(Writer {
            full,
            ..self.writer()
        })
    }

    /// Whether there is room for growth that is no facet.
    pub(crate) async fn admit(&self, label: &Label, bytes: usize) -> Result<(), Fault> {
        let check = async {
            let quota = self.policy().quota(label).data;
            if quota.is_some() {
                let used = usage::used(&mut self.store().0.lease().await?, label).await?;
                OverQuota::check(label, quota, used, bytes as i64)?;
            }
            let full = self.writer_of(bytes).await?.full;
            full.map_or(Ok(()), |full| Err(full.into()))
        };
        self.attempt_write(check).await
    }

    /// As [`attempt`](Self::attempt), but the code hears of its own quota.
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
        if is_full {
            Box::pin(self.collect_blobs()).await;
        }
        outcome?.map_err(|refusal| {
            self.note(&format_args!("{refusal}, or see the policy's [quotas]"));
            Fault::OverQuota(refusal)
        })
    }
}
