//! Keeps the work that a raised activation leaves behind out of the next one's latency.
//!
//! How long it takes to kill the code, purge its files and write its audit may depend on a secret. So the next
//! activation waits for a time that was set beforehand, the *allowance*. Work that misses it doubles it, which
//! code can therefore do only a few times. This is known as predictive mitigation.

use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_monitor::activation::Schedule;

const LEAST_ALLOWANCE: Duration = Duration::from_millis(2);
/// The allowance is halved each time that this long passes without a miss.
const HALF_LIFE: Duration = Duration::from_secs(60);

/// `Pacing` remembers the allowance that the latest miss has set, and when that was.
#[derive(Default)]
pub(crate) struct Pacing(Option<(Duration, Instant)>);

impl Pacing {
    /// Does the work, and then waits out the allowance, which is counted from the time for the kill.
    pub(super) async fn hide(&mut self, schedule: Schedule, work: impl Future<Output = ()>) {
        let Schedule { kill_at, answer_at } = schedule;
        let least = LEAST_ALLOWANCE.max(answer_at.saturating_duration_since(kill_at));
        let mut allowance = least.max(self.allowance_at(kill_at));
        let (mut due, mut work) = (kill_at + allowance, pin!(work));
        while timeout_at(due, &mut work).await.is_err() {
            // It is counted from now, so that a container which was paused meanwhile misses only once.
            due = Instant::now() + allowance;
            allowance *= 2;
            self.0 = Some((allowance, due));
        }
        sleep_until(due).await;
    }

    fn allowance_at(&self, time: Instant) -> Duration {
        self.0.map_or(Duration::ZERO, |(allowance, since)| {
            let halvings = time.saturating_duration_since(since).as_secs() / HALF_LIFE.as_secs();
            allowance / (1 << halvings.min(31))
        })
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    /// Returns how long after the time for the kill the next activation may begin, if the work ends then.
    async fn wait_after(pacing: &mut Pacing, work_milliseconds: u64) -> u128 {
        let kill_at = Instant::now();
        let answer_at = kill_at + Duration::from_millis(100);
        let work = sleep(Duration::from_millis(work_milliseconds));
        pacing.hide(Schedule { kill_at, answer_at }, work).await;
        kill_at.elapsed().as_millis()
    }

    #[tokio::test(start_paused = true)]
    async fn the_wait_shows_only_a_miss_and_shrinks_with_time_alone() {
        let mut pacing = Pacing::default();
        for (work, wait) in [
            (0, 100),
            (99, 100),
            (250, 400),
            (0, 400),
            (399, 400),
            (401, 800),
        ] {
            assert_eq!(wait_after(&mut pacing, work).await, wait, "{work}");
        }
        for wait in [400, 200, 100, 100] {
            sleep(HALF_LIFE).await;
            assert_eq!(wait_after(&mut pacing, 0).await, wait);
        }
    }
}
