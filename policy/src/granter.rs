//! The actions that may change users' grants, and which grants a user may give through them.

use crate::{Forbidden, Grants, Label, Login, Policy, Scope};

/// A `Granter` describes an action that is trusted to change grants as its user asks.
#[derive(Debug)]
pub(crate) struct Granter {
    /// Only the code with this digest is trusted.
    pub digest: String,
    /// Any user may have a new member of these families.
    pub creates: Vec<Scope>,
    /// A user may give and revoke the first of a pair, if they may read the second.
    pub gives: Vec<(Scope, Scope)>,
    pub limit: u32,
}

/// A `GranterCall` describes an activation that wants to change grants.
#[derive(Debug, Clone, Copy)]
pub struct GranterCall<'a> {
    pub action: &'a str,
    /// This is the digest of the code, if the policy pins it.
    pub digest: Option<&'a str>,
    /// This says whether the request came straight from the user, and passed through no action.
    pub is_direct: bool,
    pub login: Option<&'a Login>,
    pub grants: &'a Grants,
    pub label: &'a Label,
}

/// A `Granting` is an activation that has been allowed to change grants in its user's name.
#[derive(Debug)]
pub struct Granting<'a> {
    policy: &'a Policy,
    granter: &'a Granter,
    call: GranterCall<'a>,
    account: String,
}

/// A `GrantPermit` lets one user give or revoke one label.
#[derive(Debug)]
pub struct GrantPermit {
    label: Label,
    giver: String,
    limit: u32,
}

impl GrantPermit {
    pub fn label(&self) -> &Label {
        &self.label
    }

    pub fn giver(&self) -> &str {
        &self.giver
    }

    /// Returns how many records the user database may hold in the giver's name.
    pub fn limit(&self) -> u32 {
        self.limit
    }
}

impl Policy {
    /// Decides whether an activation may change grants at all. Whoever gets a grant can see that, so no code
    /// but the pinned may have had a say in it.
    pub fn granting<'a>(&'a self, call: GranterCall<'a>) -> Result<Granting<'a>, Forbidden> {
        let action = call.action;
        let refuse = |rule: &str, fix: &str| {
            let (rule, fix) = (rule.into(), fix.into());
            Err(Forbidden { rule, fix })
        };
        let Some(granter) = self.granters.get(action) else {
            let fix = format!("to make this action one, add [granters.{action}] with its digest");
            return refuse("only a granter may use grants", &fix);
        };
        if call.digest != Some(&granter.digest) {
            let fix = format!("if it is to be trusted, put its digest under [granters.{action}]");
            return refuse(
                "this is not the code that the policy pins as a granter",
                &fix,
            );
        }
        if !call.is_direct {
            return refuse(
                "a granter acts only on a user's own request",
                "have the user call it directly",
            );
        }
        let Some(account) = call.login.and_then(Login::account) else {
            return refuse(
                "a granter acts only for a user with a name",
                "log in, or make the token with --user",
            );
        };
        if !self.may_read(call.grants, call.label) {
            return refuse(
                "a granter acts only at a label that its user may read",
                "change grants before raising",
            );
        }
        Ok(Granting {
            policy: self,
            granter,
            call,
            account,
        })
    }
}

impl Granting<'_> {
    /// Decides whether the user may have the member of `family` with this id, which must be new and random.
    /// An id that the user chose could be another tenant's.
    pub fn create(&self, family: &str, id: &str) -> Result<GrantPermit, Forbidden> {
        let name = family.split(':').next().unwrap_or_default();
        let mut creates = self.granter.creates.iter();
        let found = creates.find(|it| it.stem().strip_suffix(':') == Some(name));
        let label = found.and_then(|it| Label::member(it.stem(), &[id]).ok());
        label.map(|it| self.permit(it)).ok_or_else(|| Forbidden {
            rule: format!("this granter creates no member of {name:.64}"),
            fix: format!(
                "to allow it, add that family to creates under [granters.{}]",
                self.call.action
            ),
        })
    }

    /// Decides whether the user may give `label` to somebody.
    pub fn give(&self, label: Label) -> Result<GrantPermit, Forbidden> {
        let (scope, GranterCall { action, grants, .. }) = (Scope::from(&label), self.call);
        let gives = self.granter.gives.iter();
        let needed = Vec::from_iter(
            gives.filter_map(|(given, needs)| Some(needs.bind(&given.bindings_in(&scope)?))),
        );
        let is_held = |needs: &Scope| !self.policy.readable(grants, needs).is_empty();
        if needed.iter().any(is_held) && self.policy.may_read(grants, &label) {
            return Ok(self.permit(label));
        }
        Err(match needed.first() {
            Some(needs) => Forbidden {
                rule: format!(
                    "under [granters.{action}], only a user who may read {} gives or revokes {label}",
                    needs.spelling()
                ),
                fix: "ask such a user".into(),
            },
            None => Forbidden {
                rule: format!("this granter does not give or revoke {label}"),
                fix: format!("to allow it, add its family to gives under [granters.{action}]"),
            },
        })
    }

    /// Decides whether the user may take `label` from `holder`. Anybody may give up a grant of their own.
    pub fn revoke(&self, label: Label, holder: &str) -> Result<GrantPermit, Forbidden> {
        let own = self.call.login.map(Login::holders).unwrap_or_default();
        let is_own = own.iter().any(|it| it == holder);
        match is_own && self.call.grants.0.contains(&label) {
            true => Ok(self.permit(label)),
            false => self.give(label),
        }
    }

    fn permit(&self, label: Label) -> GrantPermit {
        let (giver, limit) = (self.account.clone(), self.granter.limit);
        GrantPermit {
            label,
            giver,
            limit,
        }
    }
}
