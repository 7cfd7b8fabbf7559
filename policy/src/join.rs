//! The join of two labels, at which work goes on after it has been at both.

use crate::label::TOP;
use crate::scope::without_covered;
use crate::{Label, Policy, Scope};

impl Policy {
    /// Returns the label that every label flows to.
    pub fn top(&self) -> Label {
        self.label(TOP).unwrap_or_else(|_| Label::public())
    }

    /// Returns the least label that both flow to. The order need not be a lattice: where several are equally
    /// low, it is the least above all of those.
    pub fn join(&self, one: &Label, other: &Label) -> Label {
        // The usual case. The search below grows with the square of the labels above both.
        for (lower, upper) in [(one, other), (other, one)] {
            if self.flows_to(lower, upper) {
                return upper.clone();
            }
        }
        let mut bounds = self.also_above(self.above(one), other);
        loop {
            let is_lowest = |bound: &&Scope| {
                let mut others = bounds.iter().filter(|lower| lower.stem != bound.stem);
                !others.any(|lower| self.is_partly_below(lower, bound))
            };
            let lowest: Vec<Scope> = bounds.iter().filter(is_lowest).cloned().collect();
            match (&lowest[..], lowest.first().and_then(Scope::label)) {
                ([_], Some(least)) => return least,
                ([], _) => return self.top(),
                _ => {}
            }
            // Each turn drops a whole family that has nothing below it, so this ends.
            bounds.retain(|bound| !lowest.contains(bound));
            for label in lowest.iter().flat_map(members_of) {
                bounds = self.also_above(bounds, &label);
            }
        }
    }

    /// Narrows `bounds` to those of their labels that `label` flows to.
    pub(crate) fn also_above(&self, bounds: Vec<Scope>, label: &Label) -> Vec<Scope> {
        let above = self.above(label);
        let common = |bound: &Scope| Vec::from_iter(above.iter().filter_map(|it| bound.meet(it)));
        without_covered(bounds.iter().flat_map(common).collect())
    }

    /// Says whether every label of `upper` has one of `lower` below it.
    fn is_partly_below(&self, lower: &Scope, upper: &Scope) -> bool {
        members_of(upper).iter().all(|upper| {
            let below = self.below(upper);
            below.iter().any(|scope| scope.meet(lower).is_some())
        })
    }
}

/// Returns labels that stand for a scope. Two ids that no real member has stand for each open part.
fn members_of(scope: &Scope) -> Vec<Label> {
    match scope.label() {
        Some(label) => vec![label],
        None => Vec::from([0, 1].map(|it| scope.example_by(|at, _| format!("\0{it}{at}")))),
    }
}
