//! Decides which Basic logins are checked, in fixed memory. It does not know which names exist.
//!
//! After too many wrong logins, for one name or for all, an attempt is turned away once. If it comes
//! back it is checked, so a flood of guesses does not shut out a user who tries again.

use std::time::{Duration, Instant};

use super::leaky_bucket::LeakyBucket;

pub const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Names share this many slots. They do so by chance, as their tags are keyed.
const NAME_SLOTS: u64 = 4096;
const ATTEMPT_SLOTS: u64 = 8192;

const WRONG_IN_ALL: Rate = Rate::new(30, 1000);
const WRONG_FOR_A_NAME: Rate = Rate::new(10, 1000);
/// Attempts that come back share the bucket of the others, and may fill it further.
const WRONG_ON_RETURN: Rate = Rate::new(20, 1000);
/// This limits a name's misses in the cache. While a cached login passes, even a wait or a refusal tells a
/// guesser that the guess was wrong.
const MISSED: Rate = Rate::new(1000, 100);

struct Rate {
    burst: u32,
    each: Duration,
}

/// An `Attempt` holds the keyed hashes of a login's name, and of the whole login.
#[derive(Debug, Clone, Copy)]
pub(super) struct Attempt {
    pub name: u64,
    pub whole: u64,
}

/// A `Throttle` counts wrong logins, for each name and for all.
pub(super) struct Throttle {
    all: LeakyBucket,
    names: Vec<Name>,
    turned_away: Vec<Option<(u64, Instant)>>,
}

#[derive(Clone, Default)]
struct Name {
    wrong: LeakyBucket,
    missed: LeakyBucket,
}

impl Rate {
    const fn new(burst: u32, milliseconds: u64) -> Self {
        let each = Duration::from_millis(milliseconds);
        Self { burst, each }
    }

    fn allows(&self, bucket: LeakyBucket, now: Instant) -> bool {
        bucket.level(now) <= self.each * (self.burst - 1)
    }
}

impl Attempt {
    fn name_slot(self) -> usize {
        (self.name % NAME_SLOTS) as usize
    }
}

impl Throttle {
    pub fn new() -> Self {
        Self {
            all: LeakyBucket::default(),
            names: vec![Name::default(); NAME_SLOTS as usize],
            turned_away: vec![None; ATTEMPT_SLOTS as usize],
        }
    }

    /// Gives `is_known` back if a login that was right before may pass without being admitted.
    pub fn consult_cache(
        &mut self,
        attempt: Attempt,
        is_known: bool,
        now: Instant,
    ) -> Option<bool> {
        let missed = &mut self.names[attempt.name_slot()].missed;
        let is_trusted = MISSED.allows(*missed, now);
        if is_trusted && !is_known {
            missed.add(MISSED.each, now);
        }
        is_trusted.then_some(is_known)
    }

    pub fn admits(&mut self, attempt: Attempt, now: Instant) -> bool {
        let name = &self.names[attempt.name_slot()];
        if WRONG_FOR_A_NAME.allows(name.wrong, now) && WRONG_IN_ALL.allows(self.all, now) {
            return true;
        }
        let slot = &mut self.turned_away[(attempt.whole % ATTEMPT_SLOTS) as usize];
        match *slot {
            Some((whole, since)) if whole == attempt.whole => {
                let is_due = now >= since + RETRY_AFTER && WRONG_ON_RETURN.allows(name.wrong, now);
                slot.take_if(|_| is_due).is_some()
            }
            _ => {
                *slot = Some((attempt.whole, now));
                false
            }
        }
    }

    pub fn was_wrong(&mut self, attempt: Attempt, now: Instant) {
        (self.names[attempt.name_slot()].wrong).add(WRONG_FOR_A_NAME.each, now);
        if WRONG_IN_ALL.allows(self.all, now) {
            self.all.add(WRONG_IN_ALL.each, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guess(throttle: &mut Throttle, (name, whole): (u64, u64), now: Instant) -> bool {
        let is_checked = throttle.admits(Attempt { name, whole }, now);
        if is_checked {
            throttle.was_wrong(Attempt { name, whole }, now);
        }
        is_checked
    }

    #[test]
    fn a_guesser_who_comes_back_gets_one_guess_a_second_and_leaves_no_lasting_lock() {
        let (mut throttle, start) = (Throttle::new(), Instant::now());
        let mut checked = 0;
        for now in (0..=100).map(|second| start + RETRY_AFTER * second) {
            checked += (0..500)
                .filter(|n| guess(&mut throttle, (1, *n), now))
                .count();
        }
        assert_eq!(checked, 20 + 100);
        assert!(guess(&mut throttle, (1, 999), start + RETRY_AFTER * 111));
    }

    #[test]
    fn the_cache_is_not_trusted_for_guesses_without_end() {
        let (mut throttle, now) = (Throttle::new(), Instant::now());
        let [bob, eve] = [1, 2].map(|name| Attempt { name, whole: 0 });
        // The guesser hangs up, so none of these is ever admitted or turned away.
        for n in 0..1000 {
            assert_eq!(throttle.consult_cache(bob, true, now), Some(true), "{n}");
            assert_eq!(throttle.consult_cache(bob, false, now), Some(false), "{n}");
        }
        assert_eq!(throttle.consult_cache(bob, true, now), None);
        assert_eq!(throttle.consult_cache(eve, true, now), Some(true));
        assert_eq!(
            throttle.consult_cache(bob, true, now + RETRY_AFTER),
            Some(true)
        );
    }
}
