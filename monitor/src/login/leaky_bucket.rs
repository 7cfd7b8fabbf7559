//! The rate limiter that logins and key fetches share.

use std::time::{Duration, Instant};

/// A `LeakyBucket` is filled with spent time, and drains as time passes. It holds the moment at which it will
/// be empty.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct LeakyBucket(Option<Instant>);

impl LeakyBucket {
    pub fn level(self, now: Instant) -> Duration {
        (self.0).map_or(Duration::ZERO, |empty_at| {
            empty_at.saturating_duration_since(now)
        })
    }

    pub fn add(&mut self, cost: Duration, now: Instant) {
        self.0 = Some(now + self.level(now) + cost);
    }
}
