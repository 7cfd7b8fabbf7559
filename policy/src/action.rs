//! What the policy says of one action.

use std::time::Duration;

use crate::label::ID_PLACEHOLDER;
use crate::{Denied, Label, Policy, RaisePermit, Scope, SecurityContext};

const DEFAULT_RAISE_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct ActionRules {
    pub raise_wait: Option<Duration>,
    /// This names the label to which the action is raised before it runs. A family stands for the member of
    /// the user who started the request.
    pub runs_at: Option<Scope>,
}

/// A `NotRaised` says why an action with `runs_at` may not run for this caller.
#[derive(Debug, thiserror::Error)]
pub enum NotRaised {
    #[error("it runs at a user's own {stem}{ID_PLACEHOLDER}, and {user} has none")]
    NoMember { stem: String, user: Label },
    #[error(transparent)]
    Denied(#[from] Denied),
}

impl Policy {
    /// Returns how long after a raise the waiting caller gets its answer.
    pub fn raise_wait(&self, action: &str) -> Duration {
        let configured = self.actions.get(action).and_then(|rules| rules.raise_wait);
        configured.unwrap_or(DEFAULT_RAISE_WAIT)
    }

    /// Decides on the raise that comes before the action's code sees its parameters, if the policy asks for
    /// one.
    pub fn raise_at_entry(
        &self,
        action: &str,
        caller: &SecurityContext,
    ) -> Result<Option<RaisePermit>, NotRaised> {
        let to = match self
            .actions
            .get(action)
            .and_then(|rules| rules.runs_at.as_ref())
        {
            None => return Ok(None),
            Some(Scope::One(label)) => label.clone(),
            Some(Scope::Family(stem)) => {
                Label::member(stem, caller.user.id()).map_err(|_| NotRaised::NoMember {
                    stem: stem.to_string(),
                    user: caller.user.clone(),
                })?
            }
        };
        Ok(self.raise(&caller.label, to)?)
    }
}
