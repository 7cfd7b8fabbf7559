//! What a session leaves for the operator: the audit's events, and its name on its writes.

use std::sync::{MutexGuard, PoisonError};

use trapeze_policy::Denied;

use super::{Fault, Origin, Session};
use crate::audit::{Channel, Trail};
use crate::store::{Author, Writer};

impl Session {
    pub fn has_begun(&self) -> bool {
        self.origin.get().is_some()
    }

    pub(crate) fn trail(&self) -> MutexGuard<'_, Trail> {
        self.trail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn take_trail(&self) -> Trail {
        std::mem::take(&mut self.trail())
    }

    pub(crate) fn refuse(&self, channel: Channel, denied: Denied) -> Fault {
        self.trail()
            .refused(channel, &denied.from, Some(&denied.to));
        denied.into()
    }

    /// For a place that has no label, as the policy does not list it.
    pub(crate) fn refuse_outright(&self, channel: Channel) {
        let from = self.taint();
        self.trail().refused(channel, &from, None);
    }

    /// By the sandbox.
    pub fn was_blocked(&self) {
        let label = self.taint();
        self.trail().blocked(&label);
    }

    /// For one write.
    pub(crate) fn writer(&self) -> Writer<'_> {
        let Origin {
            action, activation, ..
        } = self.origin();
        let keep = self.policy().retention().history;
        self.store().writer(Author::new(action, activation, keep))
    }
}
