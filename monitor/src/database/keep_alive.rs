//! For how long a process keeps its connection to a server that many share.
//!
//! Only those that found the server at most half full may stay, so the other half keeps changing hands.

use std::time::Duration;

use trapeze_common::back_off::BackOff;

const TURN: Duration = Duration::from_secs(2);
/// These waits come between attempts to connect to a full server. Each refusal costs the server a process, so
/// hundreds who wait must come seldom.
pub(super) const BACK_OFF: BackOff =
    BackOff::new(Duration::from_millis(200), Duration::from_secs(3)).with_jitter(75);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum KeepAlive {
    /// The connection is kept for as long as it is in use.
    Unlimited,
    /// The connection is kept for one turn.
    Short,
    /// The connection is kept for one turn, after which those who wait go first.
    Contested,
}

impl KeepAlive {
    pub fn new(percent_taken: i64, was_turned_away: bool) -> Self {
        match (percent_taken, was_turned_away) {
            (..=50, false) => Self::Unlimited,
            (..=95, false) => Self::Short,
            _ => Self::Contested,
        }
    }

    pub fn is_over(self, age: Duration) -> bool {
        self != Self::Unlimited && age > TURN
    }

    /// Returns the time after which the process closes an idle connection.
    pub fn idle_limit(self) -> Duration {
        Duration::from_millis(if self == Self::Unlimited { 5000 } else { 1000 })
    }

    /// Returns the time after which the server closes an idle connection, because a frozen process runs no
    /// timer.
    pub fn servers_idle_limit(self) -> Duration {
        Duration::from_millis(if self == Self::Unlimited { 6000 } else { 1500 })
    }

    /// Returns for how long a connection may be silent before it must be tried, and only then trusted with a
    /// write.
    pub fn trusted_for(self) -> Duration {
        self.idle_limit().min(Duration::from_secs(1))
    }
}
