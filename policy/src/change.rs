//! What a new policy does to data that was stored under an earlier one.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::Policy;
use crate::label::ID_PLACEHOLDER;

/// For each label or family as a policy spells it, all that it flows to. It is stored.
pub type Flows = BTreeMap<String, BTreeSet<String>>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    /// As a policy spells it.
    pub label: String,
    pub effect: Effect,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Effect {
    /// What has that label is from another policy, or an earlier one.
    Added,
    Removed,
    Shown {
        to: String,
    },
    Hidden {
        from: String,
    },
}

impl Change {
    /// The [`stem`](crate::Label::stem) of the labels whose data it affects.
    pub fn stem(&self) -> &str {
        self.label.trim_end_matches(ID_PLACEHOLDER)
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = &self.label;
        match &self.effect {
            Effect::Added => write!(
                f,
                "{label} is new, so older data of that name would get its readers"
            ),
            Effect::Removed => write!(f, "{label} is gone, so nobody could read its data"),
            Effect::Shown { to } => write!(
                f,
                "{label} would flow to {to}, which could then read its data"
            ),
            Effect::Hidden { from } => {
                write!(
                    f,
                    "{label} would no longer flow to {from}, which would lose its data"
                )
            }
        }
    }
}

impl Policy {
    pub fn flows(&self) -> Flows {
        let above = |spelling: String| {
            let scopes = self.above(&self.label(&spelling).ok()?);
            Some((spelling, scopes.iter().map(ToString::to_string).collect()))
        };
        self.declared().filter_map(above).collect()
    }

    /// A new label changes nothing for the others.
    pub fn changes_since(&self, old: &Flows) -> Vec<Change> {
        let (new, mut changes) = (self.flows(), Vec::new());
        let is_in_both = |scope: &&String| {
            let spelling = scope.trim_start_matches("every ");
            old.contains_key(spelling) && new.contains_key(spelling)
        };
        for (label, before) in old {
            let mut add = |effect| {
                let label = label.clone();
                changes.push(Change { label, effect });
            };
            let Some(after) = new.get(label) else {
                add(Effect::Removed);
                continue;
            };
            let lacks = |all: &BTreeSet<String>, scope: &str| {
                !all.contains(scope) && !all.contains(&format!("every {scope}"))
            };
            for to in after
                .iter()
                .filter(is_in_both)
                .filter(|it| lacks(before, it))
            {
                add(Effect::Shown { to: to.clone() });
            }
            for from in before
                .iter()
                .filter(is_in_both)
                .filter(|it| lacks(after, it))
            {
                add(Effect::Hidden { from: from.clone() });
            }
        }
        let added = new
            .keys()
            .filter(|label| !old.contains_key(*label))
            .cloned();
        changes.extend(added.map(|label| Change {
            label,
            effect: Effect::Added,
        }));
        changes
    }
}
