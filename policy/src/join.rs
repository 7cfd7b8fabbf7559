//! The join of two labels, at which work goes on after it has been at both.

use crate::label::TOP;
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
        let mut bounds = self.above(one);
        bounds = self.also_above(bounds, other);
        loop {
            let is_lowest = |bound: &&Scope| {
                let mut others = bounds.iter().filter(|lower| lower != bound);
                !others.any(|lower| self.is_partly_below(lower, bound))
            };
            let lowest: Vec<Scope> = bounds.iter().filter(is_lowest).cloned().collect();
            match &lowest[..] {
                [Scope::One(least)] => return least.clone(),
                [] => return self.top(),
                _ => {}
            }
            // Each turn drops the lowest, so this ends.
            bounds.retain(|bound| !lowest.contains(bound));
            for label in lowest.iter().flat_map(members_of) {
                bounds = self.also_above(bounds, &label);
            }
        }
    }

    fn also_above(&self, bounds: Vec<Scope>, label: &Label) -> Vec<Scope> {
        let above = self.above(label);
        let common = |bound: Scope| {
            let same_stem = above.iter().find(|scope| scope.stem() == bound.stem())?;
            match (&bound, same_stem) {
                (Scope::One(_), Scope::One(_)) => (bound == *same_stem).then_some(bound),
                (Scope::One(_), Scope::Family(_)) => Some(bound),
                (Scope::Family(_), _) => Some(same_stem.clone()),
            }
        };
        bounds.into_iter().filter_map(common).collect()
    }

    /// Says whether every label of `upper` has one of `lower` below it.
    fn is_partly_below(&self, lower: &Scope, upper: &Scope) -> bool {
        members_of(upper).iter().all(|upper| {
            let below = self.read_store(upper);
            below.visible().iter().any(|scope| match lower {
                Scope::One(label) => scope.contains(label),
                Scope::Family(stem) => scope.stem() == stem,
            })
        })
    }
}

/// Returns labels that stand for a scope. Two ids that no real member has stand for a whole family.
fn members_of(scope: &Scope) -> Vec<Label> {
    match scope {
        Scope::One(label) => vec![label.clone()],
        Scope::Family(stem) => ["\0", "\u{1}"].map(|id| Label::in_family(stem, id)).into(),
    }
}
