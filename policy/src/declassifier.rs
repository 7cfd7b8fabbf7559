//! The label that an action runs at when it is called (G11).

use crate::{Label, LabelError, Policy, Scope};

/// The label of a request as it goes from function to function.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Standing {
    pub label: Label,
    /// The login that started the request, or `public`. It always flows to `label`.
    pub user: Label,
}

/// The paper's ⟨high, low, action⟩.
#[derive(Debug, Clone)]
pub struct Declassifier {
    pub high: Scope,
    pub low: Low,
    /// Of the code that is trusted.
    pub digest: String,
    pub callers: Callers,
}

/// For whom it runs at `low`.
#[derive(Debug, Clone)]
pub enum Callers {
    Any,
    /// A user's own request, and no action's call.
    Users,
    /// The same, from a user at just this label.
    UsersAt(Label),
}

#[derive(Debug, Clone)]
pub enum Low {
    Fixed(Label),
    /// The member of the family with this stem that has the id of the user who started the request.
    OfUser(String),
    /// The member whose id the caller gives in `parameter`.
    Chosen {
        stem: String,
        parameter: String,
    },
}

/// Lets a declassifier run below its caller. The use must be audited.
#[derive(Debug)]
pub struct DeclassifyPermit(Standing);

impl Standing {
    pub fn of_user(label: Label) -> Self {
        Self {
            user: label.clone(),
            label,
        }
    }

    /// `label` must be at or above this one's.
    pub fn at(&self, label: Label) -> Self {
        Self {
            label,
            user: self.user.clone(),
        }
    }
}

impl DeclassifyPermit {
    pub fn standing(&self) -> &Standing {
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
    /// `None` if the action runs at its caller's label. `digest` is that of the code which will run, and
    /// `parameter` gives the text of one of the call's parameters. A direct call has passed through no action.
    pub fn declassify(
        &self,
        (action, digest): (&str, &str),
        (caller, is_direct): (&Standing, bool),
        parameter: impl FnOnce(&str) -> Option<String>,
    ) -> Result<Option<DeclassifyPermit>, LabelError> {
        let found = self.declassifiers.get(action);
        let found = found.filter(|found| match &found.callers {
            Callers::Any => true,
            Callers::Users => is_direct,
            Callers::UsersAt(label) => is_direct && *label == caller.label,
        });
        let Some(declassifier) = found.filter(|found| found.digest == digest) else {
            return Ok(None);
        };
        let flows = |from: &Label, to: &Label| self.chain(from, to).is_some();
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
        Ok(Some(DeclassifyPermit(Standing {
            label: low,
            user: user.unwrap_or_else(Label::public),
        })))
    }
}
