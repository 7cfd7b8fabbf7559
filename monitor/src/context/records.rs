//! What an activation leaves for the operator: the audit's events, and its name on its writes.

use std::sync::{MutexGuard, PoisonError};

use trapeze_policy::{Denied, Forbidden, Label, LabelRefusal, NameSpace};

use super::{ChannelKind, Context, Fault, Trail};
use crate::audit::Audit;
use crate::database::DatabaseError;
use crate::store::{Author, Writer};

impl Context {
    pub(crate) fn trail(&self) -> MutexGuard<'_, Trail> {
        self.trail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts the events so far in the audit.
    pub(crate) async fn write_trail(&self) -> Result<(), DatabaseError> {
        if self.policy().retention().audit_events == 0 {
            return Ok(());
        }
        let mut progress = self.audited.lock().await;
        let events = self.trail().events_of(self.provenance());
        let audit = Audit(self.database().clone());
        progress.extend(&audit, &events).await
    }

    /// Audits a refused flow, and returns the error for the code.
    pub(crate) fn refuse(&self, channel: ChannelKind, denied: Denied) -> Fault {
        self.hint_at_refusal(&denied);
        self.trail()
            .refused(channel, &denied.from, Some(&denied.to));
        denied.into()
    }

    /// Audits and logs the refusal of a label that the code has asked for.
    pub(crate) fn refuse_label(&self, refusal: LabelRefusal) -> Fault {
        self.note(&format_args!("a request was refused: {refusal}"));
        match refusal {
            LabelRefusal::Denied(denied) => self.refuse(ChannelKind::Label, denied),
            LabelRefusal::Ceiling(to, why) => {
                let from = self.taint();
                self.trail().refused(ChannelKind::Label, &from, Some(&to));
                why.into()
            }
        }
    }

    /// Audits and logs a step that a rule of the policy forbids, and returns the error for the code.
    pub(crate) fn forbid(&self, channel: ChannelKind, why: Forbidden) -> Fault {
        self.note(&format_args!("a request was refused: {why}"));
        self.refuse_outright(channel);
        why.into()
    }

    /// Fails unless `label` may write to a name space (G14).
    pub(crate) fn check_writer(&self, label: &Label, place: NameSpace<'_>) -> Result<(), Fault> {
        let verdict = self.policy().check_writer(label, place);
        verdict.map_err(|why| self.forbid(ChannelKind::Write, why))
    }

    /// Audits a refused flow to a place that has no label, as the policy does not list it.
    pub(crate) fn refuse_outright(&self, channel: ChannelKind) {
        let from = self.taint();
        self.trail().refused(channel, &from, None);
    }

    /// Returns a writer that signs and audits one write in the activation's name.
    pub(crate) fn writer(&self) -> Writer<'_> {
        let (provenance, retention) = (self.provenance(), self.policy().retention());
        let author = Author::new(
            &provenance.action,
            &provenance.activation,
            retention.history,
        );
        let causes = self.causes.get_or_init(|| provenance.causes.text());
        let author = author.map(|author| author.because_of(causes));
        let watch = (retention.audit_events > 0).then(|| self.trail().watch(provenance));
        self.monitor.store.writer(author).watched(watch)
    }
}
