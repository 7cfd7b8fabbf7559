//! What a session leaves for the operator: the audit's events, and its name on its writes.

use std::sync::{MutexGuard, PoisonError};

use trapeze_policy::Denied;

use super::{Fault, Session};
use crate::audit::{Audit, Channel, Trail};
use crate::database::DatabaseError;
use crate::store::{Author, Writer};

impl Session {
    pub fn has_begun(&self) -> bool {
        self.origin.get().is_some()
    }

    pub(crate) fn trail(&self) -> MutexGuard<'_, Trail> {
        self.trail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts the events so far in the audit.
    pub(crate) async fn write_trail(&self) -> Result<(), DatabaseError> {
        if self.policy().retention().audit_events == 0 {
            return Ok(());
        }
        let mut progress = self.audited.lock().await;
        let events = self.trail().events_of(self.origin());
        let audit = Audit(self.store().0.clone());
        progress.extend(&audit, &events).await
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

    /// By the sandbox, which diverts only the addresses that the policy lists.
    pub fn was_refused_an_address(&self) {
        self.refuse_outright(Channel::Http);
    }

    /// For one write.
    pub(crate) fn writer(&self) -> Writer<'_> {
        let (origin, retention) = (self.origin(), self.policy().retention());
        let author = Author::new(&origin.action, &origin.activation, retention.history);
        let causes = self.causes.get_or_init(|| origin.causes.text());
        let author = author.map(|author| author.because_of(causes));
        let watch = (retention.audit_events > 0).then(|| self.trail().watch(origin));
        self.store().writer(author).watched(watch)
    }
}
