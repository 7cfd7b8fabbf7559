//! What a new policy does to data that was stored under an earlier one.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::order::{Direction, MAX_PARAMETERS, Order};
use crate::scope::Part;
use crate::{Policy, Scope};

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
        self.label.split('{').next().unwrap_or_default()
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

/// Reads the spelling of a label or family that an earlier policy has declared.
fn declared(spelling: &str) -> Scope {
    let (stem, parameters) = spelling.split_at(spelling.find('{').unwrap_or(spelling.len()));
    let parameter = |name: &str| Part::Parameter(name.trim_matches(['{', '}']).into());
    Scope {
        stem: stem.into(),
        parts: parameters
            .split_terminator('/')
            .take(MAX_PARAMETERS)
            .map(parameter)
            .collect(),
    }
}

fn order_of(flows: &Flows) -> Order {
    let mut order = Order::default();
    let nodes = Vec::from_iter(flows.keys().map(|label| order.declare(declared(label))));
    for (lower, above) in nodes.into_iter().zip(flows.values()) {
        for reference in above.iter().map(|upper| declared(upper)) {
            if has(&order, &reference)
                && let Some(upper) = order.node(&reference.stem)
            {
                order.connect(lower, upper, &reference);
            }
        }
    }
    order
}

/// Says whether an order has the scope's label or family. The names of its parameters do not matter.
fn has(order: &Order, scope: &Scope) -> bool {
    let found = order.declaration(&scope.stem);
    found.is_some_and(|it| it.is_of_same_family(scope))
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
        for family in old_order.declarations() {
            let mut add = |effect| {
                let label = family.spelling();
                changes.push(Change { label, effect });
            };
            if !has(&self.order, family) {
                add(Effect::Removed);
                continue;
            }
            let [before, after] =
                [&old_order, &self.order].map(|it| it.closure(&family.example(), Direction::Up));
            let only_in = |some: &[Scope], others: &[Scope]| {
                let is_in_both = |it: &&Scope| has(&old_order, it) && has(&self.order, it);
                let is_lacking = |it: &&Scope| !others.iter().any(|other| other.covers(it));
                let found = some.iter().filter(is_in_both).filter(is_lacking);
                BTreeSet::from_iter(found.map(Scope::to_string))
            };
            for to in only_in(&after, &before) {
                add(Effect::Shown { to });
            }
            for from in only_in(&before, &after) {
                add(Effect::Hidden { from });
            }
        }
        let added = self.order.declarations().filter(|it| !has(&old_order, it));
        let added = BTreeSet::from_iter(added.map(Scope::spelling));
        changes.extend(added.into_iter().map(|label| Change {
            label,
            effect: Effect::Added,
        }));
        changes
    }
}
