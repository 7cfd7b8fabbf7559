use std::time::{Duration, Instant};

/// Time that has been spent, and is paid back as it passes. Whoever owes too much must wait.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Debt(Option<Instant>);

impl Debt {
    pub fn owed(self, now: Instant) -> Duration {
        (self.0).map_or(Duration::ZERO, |paid| paid.saturating_duration_since(now))
    }

    pub fn add(&mut self, cost: Duration, now: Instant) {
        self.0 = Some(now + self.owed(now) + cost);
    }
}
