//! Whether an action's processes are copies of a template, or each loaded anew.

use std::fmt::Display;

use crate::log::LogDestination;

/// `Forking` says how far the launcher has come in making a template and copying it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Forking {
    /// The next process that loads is to become the template.
    Wanted,
    /// There is a template, but no copy of it has answered yet.
    Untried,
    /// A copy has answered, so later ones are not tested.
    Working,
    /// Each process loads the action anew.
    Off,
}

impl Forking {
    pub fn at_first(is_allowed: bool) -> Self {
        if is_allowed { Self::Wanted } else { Self::Off }
    }

    pub fn has_template(self) -> bool {
        matches!(self, Self::Untried | Self::Working)
    }

    /// Turns forking off, and logs why. `reason` completes "the action …", and comes from a process that
    /// has seen no request.
    pub fn give_up(&mut self, reason: impl Display, log: LogDestination) {
        *self = Self::Off;
        log.note(format_args!(
            "each activation gets a new process, which is slower than a fork, because the action {reason}"
        ));
    }

    /// Has the template replaced if it has worked. One that never did is not, so this cannot spin.
    pub fn copy_failed(&mut self, cause: impl Display, log: LogDestination) {
        match self {
            Self::Working => *self = Self::Wanted,
            _ => self.give_up(format_args!("did not survive one: {cause}"), log),
        }
    }
}
