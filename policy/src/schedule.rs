//! The labels at which a schedule runs, and what each run carries.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::{Edition, Label, Login, Policy, Scope, SecurityContext, StoredLabel};

impl Scope {
    /// Returns where a schedule runs if it does not say.
    pub fn of_plain_schedule() -> Self {
        (&Label::public()).into()
    }
}

impl Policy {
    /// Decides at which labels a schedule runs. One label always has its run. A member of a family has one if
    /// it has users: if one of the `held` grants is at or above it, and fixes each of its ids.
    ///
    /// So a grant that is above the whole family counts for no member. Nor does a grant below a member count,
    /// as its holder may not read what the run would.
    pub fn scheduled_labels(&self, at: &Scope, held: &[StoredLabel]) -> BTreeSet<StoredLabel> {
        if let Some(label) = at.label() {
            return [(&label).into()].into();
        }
        let grants = held.iter().flat_map(|stored| self.resolve(stored));
        let below = grants.flat_map(|grant| self.below(&grant));
        let members = below.filter_map(|scope| at.meet(&scope)?.valid_label());
        members.map(|label| (&label).into()).collect()
    }

    /// Returns the context of a run that was queued at `label`, or `None` if the schedule does not run there.
    /// The run has no user, and its label is its only grant, as of the time `queued`.
    pub fn scheduled_run(
        &self,
        at: &Scope,
        label: &StoredLabel,
        queued: i64,
    ) -> Option<SecurityContext> {
        let start = self.resolve(label).ok().filter(|it| at.contains(it))?;
        let login = || Arc::new(Login::of_schedule(label, queued));
        Some(SecurityContext {
            login: (self.edition() > Edition::First).then(login),
            ..SecurityContext::of_user(start)
        })
    }
}

impl Login {
    /// Returns the login of a run that was queued at this label and time.
    pub fn of_schedule(label: &StoredLabel, queued: i64) -> Self {
        Self {
            labels: vec![label.clone()],
            issued: queued,
            ..Self::default()
        }
    }
}
