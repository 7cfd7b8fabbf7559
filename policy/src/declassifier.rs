//! The label that an action runs at when it is called (G11).

use crate::{Label, LabelError, Policy, Scope, SecurityContext};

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
    /// The declassifier runs at `low` only for a user's own request, from a user at exactly this label.
    UsersAt(Label),
}

#[derive(Debug, Clone)]
pub enum Low {
    Fixed(Label),
    /// The low label is a member of the family with this stem. It has the id of the user who started the
    /// request.
    OfUser(String),
    /// The low label is the member of the family `stem` whose id the caller gives in `parameter`.
    Chosen {
        stem: String,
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
            Self::Fixed(label) => Scope::One(label.clone()),
            Self::OfUser(stem) | Self::Chosen { stem, .. } => Scope::Family(stem.clone()),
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
        caller.at(self.join(&caller.label, reached))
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
            is_direct,
        } = call;
        let found = self.declassifiers.get(action);
        let found = found.filter(|found| match &found.callers {
            Callers::Any => true,
            Callers::Users => is_direct,
            Callers::UsersAt(label) => is_direct && *label == caller.label,
        });
        let Some(declassifier) = found.filter(|found| found.digest == digest) else {
            return Ok(None);
        };
        let flows = |from: &Label, to: &Label| self.flows_to(from, to);
        let low = match &declassifier.low {
            Low::Fixed(label) => label.clone(),
            Low::Chosen {
                stem,
                parameter: name,
            } => match parameter(name) {
                Some(id) => Label::member(stem, &id)?,
                None => return Err(LabelError::NotChosen(name.clone())),
            },
            // The same id in an unrelated family may be somebody else's.
            Low::OfUser(stem) => match Label::member(stem, caller.user.id()) {
                Ok(member) if flows(&caller.user, &member) => member,
                _ => return Ok(None),
            },
        };
        let is_within_high = match (&declassifier.high, declassifier.low.scope()) {
            (Scope::One(high), _) => flows(&caller.label, high),
            (Scope::Family(stem), Scope::Family(_)) => {
                flows(&caller.label, &Label::in_family(stem, low.id()))
            }
            (Scope::Family(stem), Scope::One(_)) => {
                let above = self.above(&caller.label);
                above.iter().any(|scope| scope.stem() == stem)
            }
        };
        if !is_within_high || !flows(&low, &caller.label) || low == caller.label {
            return Ok(None);
        }
        // Never `low` itself, which a caller may have chosen.
        let user = Some(caller.user.clone()).filter(|user| flows(user, &low));
        Ok(Some(DeclassifyPermit(SecurityContext {
            label: low,
            user: user.unwrap_or_else(Label::public),
        })))
    }
}
