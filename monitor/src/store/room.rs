//! The limit on all labels together, as code may raise to any member of a family and so reach a new quota.
//! It depends on every label's data, as a full disk does, so an action hears only `unavailable`.

use std::sync::{Mutex, PoisonError};

use trapeze_policy::format_size;

use super::Store;
use crate::database::{DatabaseError, reserve};
use trapeze_common::clock::now;

/// The store is measured again before all proxies could have filled it at this rate, in bytes a millisecond.
const FASTEST_GROWTH: i64 = 500_000;
/// A measurement holds for at least this many milliseconds, and at most `LATEST`, unless its room is used up.
const SOONEST: i64 = 1000;
const LATEST: i64 = 60_000;

static LAST_LOOK: Mutex<Look> = Mutex::new(Look {
    stands_until: 0,
    room: 0,
});

/// A `Full` tells the operator's log why the store is full.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Full {
    #[error("the store has reached its total of {}; see `trapeze store usage`, and total in the policy's [quotas]", format_size(*.0))]
    Total(i64),
    #[error("the store's disk is full, but for the room that is kept for recovery")]
    Disk,
}

#[derive(Clone, Copy)]
struct Look {
    /// The measurement holds until this time, by a clock that runs while a container is paused.
    stands_until: i64,
    /// This much room is left: what was measured, less what this process has written since.
    room: i64,
}

impl Store {
    /// Says why `bytes` more may not be written, if they may not.
    pub(crate) async fn fullness(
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
