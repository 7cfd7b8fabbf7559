//! What the policy says of one action.

use std::sync::LazyLock;
use std::time::Duration;

use crate::route::Route;
use crate::{Denied, Edition, Grants, Label, Policy, RaisePermit, Scope, SecurityContext};

const DEFAULT_RAISE_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct ActionRules {
    pub raise_wait: Option<Duration>,
    /// This names the label to which the action is raised before it runs. A family stands for the member of
    /// the user who started the request.
    pub runs_at: Option<Scope>,
    /// This holds for a request that matches no route, and for what a route leaves out.
    pub start: StartRule,
    pub routes: Vec<(Route, StartRule)>,
    pub up_to: Vec<Scope>,
}

/// A `StartRule` says who may make a request, and at which label it starts.
#[derive(Debug, Clone, Default)]
pub(crate) struct StartRule {
    pub at: Option<Scope>,
    /// The user must be able to read this too.
    pub needs: Option<Scope>,
    pub anonymous: Option<bool>,
}

/// A `NotRaised` says why an action with `runs_at` may not run for this caller.
#[derive(Debug, thiserror::Error)]
pub enum NotRaised {
    #[error("it runs at a user's own {family}, and {user} has none")]
    NoMember { family: String, user: Label },
    #[error("it runs at a user's own {0}, and this user has none at or above {1}")]
    NoMemberAbove(String, Label),
    #[error(
        "it runs at a user's own {0}, and this user has several; give it starts_at or a route that settles which"
    )]
    SeveralMembers(String),
    #[error(transparent)]
    Denied(#[from] Denied),
}

impl Policy {
    pub(crate) fn rules_of(&self, action: &str) -> &ActionRules {
        static USUAL: LazyLock<ActionRules> = LazyLock::new(ActionRules::default);
        self.actions.get(action).unwrap_or(&USUAL)
    }

    /// Returns how long after a raise the waiting caller gets its answer.
    pub fn raise_wait(&self, action: &str) -> Duration {
        self.rules_of(action)
            .raise_wait
            .unwrap_or(DEFAULT_RAISE_WAIT)
    }

    /// Returns the digest of the code that the policy trusts as this declassifier or granter.
    pub fn pinned_digest(&self, action: &str) -> Option<&str> {
        let declassifier = self.declassifiers.get(action).map(|it| &*it.digest);
        declassifier.or_else(|| Some(&self.granters.get(action)?.digest))
    }

    /// Returns what a pinned action is called, and what becomes of it if its code has another digest.
    pub fn when_not_pinned(&self, action: &str) -> (&'static str, &'static str) {
        match self.granters.contains_key(action) {
            true => ("granter", "cannot change grants"),
            false => ("declassifier", "runs at its caller's label"),
        }
    }

    /// Returns the names of the declassifiers and granters.
    pub fn pinned_actions(&self) -> impl Iterator<Item = &String> {
        self.declassifiers.keys().chain(self.granters.keys())
    }

    /// Decides on the raise that comes before the action's code sees its parameters, if the policy asks for
    /// one. The policy has named the label, so it needs no `up_to`.
    pub fn raise_at_entry(
        &self,
        action: &str,
        caller: &SecurityContext,
        grants: &Grants,
    ) -> Result<Option<RaisePermit>, NotRaised> {
        let Some(pattern) = &self.rules_of(action).runs_at else {
            return Ok(None);
        };
        let mut members = match (pattern.label(), self.edition()) {
            (Some(label), _) => vec![label],
            (None, Edition::First) => {
                Vec::from_iter(Label::member(pattern.stem(), &[caller.user.id()]))
            }
            // The caller must not learn of the user's members in other tenants, even from a refusal.
            (None, Edition::Second) => {
                let own = self.own_members(grants, pattern).into_iter();
                own.filter(|it| self.flows_to(&caller.label, it)).collect()
            }
        };
        let Some(label) = members.pop() else {
            let (family, user) = (pattern.spelling(), caller.user.clone());
            return Err(match self.edition() {
                Edition::First => NotRaised::NoMember { family, user },
                Edition::Second => NotRaised::NoMemberAbove(family, caller.label.clone()),
            });
        };
        self.check_flow(&caller.label, &label)?;
        if !members.is_empty() {
            return Err(NotRaised::SeveralMembers(pattern.spelling()));
        }
        Ok((caller.label != label).then_some(RaisePermit { label }))
    }
}
