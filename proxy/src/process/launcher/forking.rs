//! Whether an action's processes are copies of a template, or each loaded anew.

use std::fmt::Display;

use crate::log::LogDestination;

/// `Progress` says how far the launcher has come in making a template and copying it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// The next process that loads is to become the template.
    Wanted,
    /// There is a template, and this many of its copies have passed their trials.
    OnTrial(usize),
    /// Copies are given requests.
    Working,
    /// Each process loads the action anew.
    Off,
}

/// Every reason that a `Forking` is given completes "the action …", and comes from a process that has seen
/// no request.
pub(super) struct Forking {
    pub progress: Progress,
    /// This says whether the template is warmed on the action's samples.
    pub uses_samples: bool,
    /// These lines are logged if the template turns out to work.
    pub notes: Vec<String>,
    log: LogDestination,
}

impl Forking {
    pub fn new(is_allowed: bool, has_samples: bool, log: LogDestination) -> Self {
        Self {
            progress: match is_allowed {
                true => Progress::Wanted,
                false => Progress::Off,
            },
            uses_samples: has_samples,
            notes: Vec::new(),
            log,
        }
    }

    pub fn has_template(&self) -> bool {
        matches!(self.progress, Progress::OnTrial(_) | Progress::Working)
    }

    pub fn works(&mut self) {
        self.progress = Progress::Working;
        self.notes.drain(..).for_each(|note| self.log.note(note));
    }

    /// Turns forking off, and logs why.
    pub fn give_up(&mut self, reason: impl Display) {
        self.progress = Progress::Off;
        self.log.note(format_args!(
            "each activation gets a new process, which is slower than a fork, because the action {reason}"
        ));
    }

    /// Tries again without the samples, as they may be the cause. If there are none, it gives up.
    pub fn step_back(&mut self, reason: impl Display) {
        if !std::mem::take(&mut self.uses_samples) {
            return self.give_up(reason);
        }
        self.progress = Progress::Wanted;
        self.log.note(format_args!(
            "warmup.json is not used, because with its samples the action {reason}"
        ));
    }

    /// Has the template replaced if it has worked. One that never did is not, so this cannot spin.
    pub fn copy_failed(&mut self, cause: impl Display) {
        match self.progress {
            Progress::Working => self.progress = Progress::Wanted,
            _ => self.step_back(format_args!("did not survive a fork: {cause}")),
        }
    }
}
