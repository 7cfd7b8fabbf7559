//! What a new policy does to data that was stored under an earlier one.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::Policy;
use crate::label::ID_PLACEHOLDER;
use crate::order::{Direction, Order};

/// `Flows` holds the order of labels as it is stored. It maps each label or family, as a policy spells it, to
/// those directly above it.
pub type Flows = BTreeMap<String, BTreeSet<String>>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    /// This names the label or family that has changed, as a policy spells it.
    pub label: String,
    pub effect: Effect,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Effect {
    /// The label is new, so any data that has it is from another policy, or an earlier one.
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
    /// Returns the [`stem`](crate::Label::stem) of the labels whose data it affects.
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

fn order_of(flows: &Flows) -> Order {
    let mut order = Order::default();
    let nodes: BTreeMap<&String, usize> = flows
        .keys()
        .map(|label| (label, order.declare(label.trim_end_matches(ID_PLACEHOLDER))))
        .collect();
    for (lower, above) in flows {
        for &upper in above.iter().filter_map(|upper| nodes.get(upper)) {
            order.connect(nodes[lower], upper);
        }
    }
    order
}

/// Returns all that a label or family flows to, or `None` if the order does not have it.
fn readers(order: &Order, spelling: &str) -> Option<BTreeSet<String>> {
    let scopes = order.closure(&order.label(spelling).ok()?, Direction::Up);
    Some(scopes.iter().map(ToString::to_string).collect())
}

impl Policy {
    pub fn flows(&self) -> Flows {
        let mut flows: Flows = self.declared().map(|it| (it, BTreeSet::new())).collect();
        for (lower, upper) in self.edges() {
            flows.entry(lower).or_default().insert(upper);
        }
        flows
    }

    /// Lists what this policy changes for data stored under the `old` order. A new label changes nothing for
    /// the others.
    pub fn changes_since(&self, old: &Flows) -> Vec<Change> {
        let (new, mut changes) = (self.flows(), Vec::new());
        // Every start comes here, and what follows looks at each pair of labels.
        if new == *old {
            return changes;
        }
        let old_order = order_of(old);
        let is_in_both = |scope: &&String| {
            let spelling = scope.trim_start_matches("every ");
            old.contains_key(spelling) && new.contains_key(spelling)
        };
        for label in old.keys() {
            let mut add = |effect| {
                let label = label.clone();
                changes.push(Change { label, effect });
            };
            let before = readers(&old_order, label).unwrap_or_default();
            let Some(after) = readers(&self.order, label) else {
                add(Effect::Removed);
                continue;
            };
            let lacks = |all: &BTreeSet<String>, scope: &str| {
                !all.contains(scope) && !all.contains(&format!("every {scope}"))
            };
            for to in after
                .iter()
                .filter(is_in_both)
                .filter(|it| lacks(&before, it))
            {
                add(Effect::Shown { to: to.clone() });
            }
            for from in before
                .iter()
                .filter(is_in_both)
                .filter(|it| lacks(&after, it))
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
