//! The wait before another attempt, which doubles with each failure up to a limit.

use std::time::Duration;

/// A `BackOff` is a schedule of waits. It has no state, so a count of failures can be kept anywhere, in a row
/// too.
#[derive(Debug, Clone, Copy)]
pub struct BackOff {
    first: Duration,
    longest: Duration,
    /// Chance may take up to this share off each wait, in percent.
    jitter: u32,
}

impl BackOff {
    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self {
            first,
            longest,
            jitter: 0,
        }
    }

    /// Takes up to `percent` off each wait, so that many who wait do not come back together.
    pub const fn with_jitter(self, percent: u8) -> Self {
        Self {
            jitter: if percent > 100 { 100 } else { percent as u32 },
            ..self
        }
    }

    /// Returns the wait that follows `earlier` other waits.
    pub fn wait(self, earlier: u32) -> Duration {
        let doubled = self.first.saturating_mul(2_u32.saturating_pow(earlier));
        let whole = doubled.min(self.longest);
        if self.jitter == 0 {
            return whole;
        }
        // Without randomness, the wait is only the longest.
        let thousandths = getrandom::u32().unwrap_or_default() % (self.jitter * 10);
        whole - whole / 1000 * thousandths
    }

    /// Returns all the waits in order. There is no last one.
    pub fn waits(self) -> Waits {
        Waits {
            schedule: self,
            count: 0,
        }
    }
}

/// `Waits` is a [`BackOff`] with its own count of failures, for a loop.
#[derive(Debug, Clone)]
pub struct Waits {
    schedule: BackOff,
    count: u32,
}

impl Waits {
    pub fn next_wait(&mut self) -> Duration {
        let wait = self.schedule.wait(self.count);
        self.count = self.count.saturating_add(1);
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn waits_double_up_to_the_limit_and_never_overflow() {
        let schedule = BackOff::new(SECOND, SECOND * 10);
        let mut waits = schedule.waits();
        assert_eq!(
            [(); 6].map(|()| waits.next_wait().as_secs()),
            [1, 2, 4, 8, 10, 10]
        );
        assert_eq!(schedule.wait(u32::MAX), SECOND * 10);
        assert_eq!(
            BackOff::new(Duration::MAX, Duration::MAX).wait(9),
            Duration::MAX
        );
    }

    #[test]
    fn jitter_only_shortens_a_wait_and_by_no_more_than_its_share() {
        let schedule = BackOff::new(SECOND, SECOND * 10).with_jitter(25);
        let waits: Vec<_> = (0..200).map(|_| schedule.wait(2)).collect();
        assert!(
            waits
                .iter()
                .all(|wait| (SECOND * 3..=SECOND * 4).contains(wait))
        );
        assert!(waits.iter().any(|wait| *wait != waits[0]));
    }
}
