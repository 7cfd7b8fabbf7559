//! The wait before a job is tried again, which doubles for as long as it keeps failing.

use std::collections::HashMap;
use std::time::{Duration, Instant};

const FIRST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(60);
/// By then another worker has taken the job.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);

/// For each job, when it last failed and how long it then waited.
#[derive(Default)]
pub(super) struct BackOff(HashMap<String, (Instant, Duration)>);

impl BackOff {
    pub fn next_wait(&mut self, job: &str) -> Duration {
        self.0.retain(|_, (at, _)| at.elapsed() < FORGOTTEN_AFTER);
        let wait = self
            .0
            .get(job)
            .map_or(FIRST, |(_, last)| LONGEST.min(*last * 2));
        self.0.insert(job.into(), (Instant::now(), wait));
        wait
    }

    pub fn forget(&mut self, job: &str) {
        self.0.remove(job);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_jobs_wait_doubles_up_to_a_minute_until_it_succeeds() {
        let mut back_off = super::BackOff::default();
        let waits = [(); 8].map(|()| back_off.next_wait("a").as_secs());
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 60, 60]);
        assert_eq!(back_off.next_wait("b").as_secs(), 1);
        back_off.forget("a");
        assert_eq!(back_off.next_wait("a").as_secs(), 1);
    }
}
