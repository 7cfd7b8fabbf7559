//! The wait before a job is tried again, which grows for as long as it keeps failing.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use trapeze_common::back_off::{BackOff, Waits};

const BACK_OFF: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(60));
/// A job's failures are forgotten after this long, as by then another worker has taken it.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);

/// `Failures` remembers, for each job, when it last failed and the waits that are still to come.
#[derive(Default)]
pub(super) struct Failures(HashMap<String, (Instant, Waits)>);

impl Failures {
    pub fn next_wait(&mut self, job: &str) -> Duration {
        self.0.retain(|_, (at, _)| at.elapsed() < FORGOTTEN_AFTER);
        let entry = self.0.entry(job.into());
        let (at, waits) = entry.or_insert_with(|| (Instant::now(), BACK_OFF.waits()));
        *at = Instant::now();
        waits.next_wait()
    }

    pub fn forget(&mut self, job: &str) {
        self.0.remove(job);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_jobs_wait_doubles_up_to_a_minute_until_it_succeeds() {
        let mut back_off = super::Failures::default();
        let waits = [(); 8].map(|()| back_off.next_wait("a").as_secs());
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 60, 60]);
        assert_eq!(back_off.next_wait("b").as_secs(), 1);
        back_off.forget("a");
        assert_eq!(back_off.next_wait("a").as_secs(), 1);
    }
}
