//! Reads the audit's events as they arrive.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::{Audit, Entry, Filter};
use crate::database::DatabaseError;

/// The reader watches this long for a late event. On a server, an event may be committed after one with a
/// higher number.
const LATEST_COMMIT: Duration = Duration::from_secs(5);

/// A `Reader` follows the audit, and gives each event once.
#[derive(Debug)]
pub struct Reader {
    audit: Audit,
    filter: Filter,
    /// No event up to this number is still to come.
    settled: i64,
    /// The events with these numbers, all above `settled`, have been given.
    given: BTreeSet<i64>,
    /// This holds the time of each recent look, with the highest number that it saw.
    looks: VecDeque<(Instant, i64)>,
}

impl Reader {
    pub fn new(audit: Audit, filter: Filter) -> Self {
        Self {
            audit,
            filter,
            settled: 0,
            given: BTreeSet::new(),
            looks: VecDeque::new(),
        }
    }

    /// Gives `take` what is new, a page at a time.
    pub async fn look<E: From<DatabaseError>>(
        &mut self,
        take: &impl AsyncFn(&[Entry]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (began, mut last) = (Instant::now(), self.settled);
        let old = |&mut (at, _): &mut (Instant, i64)| began - at >= LATEST_COMMIT;
        let newest = self.audit.last_number().await?;
        loop {
            let mut page = self.audit.after(last, &self.filter).await?;
            let Some(end) = page.last() else { break };
            last = end.number;
            page.retain(|entry| self.given.insert(entry.number));
            take(&page).await?;
        }
        while let Some((_, number)) = self.looks.pop_front_if(old) {
            self.settled = number.max(self.settled);
        }
        self.given = self.given.split_off(&(self.settled + 1));
        self.looks.push_back((Instant::now(), newest));
        Ok(())
    }
}
