//! The label that an action runs at when it is called (G11).

use std::slice;

use crate::{Edition, Grants, Label, LabelError, Policy, Scope, SecurityContext};

/// A `Declassifier` describes an action that is trusted to take data from `high` down to `low`. It is the
/// paper's ⟨high, low, action⟩.
#[derive(Debug, Clone)]
pub struct Declassifier {
    pub high: Scope,
    pub low: Low,
    /// Only the code with this digest is trusted.
    pub digest: String,
    pub callers: Callers,
}

/// `Callers` says for which callers a declassifier runs at `low`.
#[derive(Debug, Clone)]
pub enum Callers {
    Any,
    /// The declassifier runs at `low` only for a user's own request, and never for an action's call.
    Users,
    /// The declassifier runs at `low` only for a user's own request, from a user at one of these labels.
    UsersAt(Scope),
}

#[derive(Debug, Clone)]
pub enum Low {
    Fixed(Label),
    /// The low label is that member of the family which belongs to the user who started the request.
    OfUser(Scope),
    /// The low label is the member of `family` whose id the caller gives in `parameter`.
    Chosen {
        family: Scope,
        parameter: String,
    },
}

/// A `DeclassifierCall` describes a call of an action that may be a declassifier.
#[derive(Debug, Clone, Copy)]
pub struct DeclassifierCall<'a> {
    pub action: &'a str,
    /// The code that will run has this digest.
    pub digest: &'a str,
    pub caller: &'a SecurityContext,
    pub grants: &'a Grants,
    /// This says whether the call comes straight from a user, and has passed through no action.
    pub is_direct: bool,
}

/// A `DeclassifyPermit` lets a declassifier run below its caller. Its use must be audited.
#[derive(Debug)]
pub struct DeclassifyPermit(SecurityContext);

impl DeclassifyPermit {
    pub fn context(&self) -> &SecurityContext {
        &self.0
    }
}

impl Low {
    pub fn scope(&self) -> Scope {
        match self {
            Self::Fixed(label) => label.into(),
            Self::OfUser(family) | Self::Chosen { family, .. } => family.clone(),
        }
    }
}

impl Policy {
    /// Returns the security context of a declassifier's failure. A declassifier vouches for its result, and
    /// not for what its errors quote. So a failure has the label of its parameters as well as the one that it
    /// `reached`.
    pub fn after_failed_declassifier(
        &self,
        caller: &SecurityContext,
        reached: &Label,
    ) -> SecurityContext {
        self.joined(caller, slice::from_ref(reached), slice::from_ref(reached))
    }

    /// Decides whether an action runs below its caller. The answer is `None` if it runs at its caller's
    /// label. `parameter` gives the text of one of the call's parameters.
    pub fn declassify(
        &self,
        call: DeclassifierCall<'_>,
        parameter: impl FnOnce(&str) -> Option<String>,
    ) -> Result<Option<DeclassifyPermit>, LabelError> {
        let DeclassifierCall {
            action,
            digest,
            caller,
            grants,
            is_direct,
        } = call;
        let found = self.declassifiers.get(action);
        let found = found.filter(|found| match &found.callers {
            Callers::Any => true,
            Callers::Users => is_direct,
            Callers::UsersAt(labels) => is_direct && labels.contains(&caller.label),
        });
        let Some(declassifier) = found.filter(|found| found.digest == digest) else {
            return Ok(None);
        };
        let flows = |from: &Label, to: &Label| self.flows_to(from, to);
        let mut lows = match &declassifier.low {
            Low::Fixed(label) => vec![label.clone()],
            Low::Chosen {
                family,
                parameter: name,
            } => match parameter(name) {
                Some(id) => vec![self.label(&format!("{}{id}", family.stem()))?],
                None => return Err(LabelError::NotChosen(name.clone())),
            },
            Low::OfUser(family) if self.edition() > Edition::First => {
                self.own_members(grants, family)
            }
            // The same id in an unrelated family may be somebody else's.
            Low::OfUser(family) => {
                let member = Label::member(family.stem(), &[caller.user.id()]).ok();
                Vec::from_iter(member.filter(|it| flows(&caller.user, it)))
            }
        };
        let above = self.above(&caller.label);
        lows.retain(|low| {
            let bindings = declassifier.low.scope().bindings_in(&low.into());
            let high = bindings.map(|it| declassifier.high.bind(&it));
            let is_within_high =
                high.is_some_and(|high| above.iter().any(|it| it.meet(&high).is_some()));
            is_within_high && flows(low, &caller.label) && *low != caller.label
        });
        let (Some(low), None) = (lows.pop(), lows.pop()) else {
            return Ok(None);
        };
        // The user is never `low` itself, which a caller may have chosen.
        Ok(Some(DeclassifyPermit(match flows(&caller.user, &low) {
            true => SecurityContext {
                is_joined: false,
                ..caller.at(low)
            },
            false => SecurityContext::anonymous(low),
        })))
    }
}
