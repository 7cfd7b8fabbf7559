//! What `trapeze policy check` and `trapeze dev` tell the author of a valid policy.

use crate::scope::Part;
use crate::{Denied, Edition, Label, Logins, Policy, ReadPermit, Scope, StoredLabel};

impl Policy {
    /// Lists what a policy of edition 1 leaves open, and edition 2 would close.
    pub fn left_open(&self) -> Vec<String> {
        if self.edition() > Edition::First || self.logins == Logins::None {
            return Vec::new();
        }
        let mut found = vec![
            "Any code may raise its label to top and read every user's data. In edition 2 it rises only to what its user may read, or to its action's up_to (G13).".into(),
        ];
        let anonymous = self.logins == Logins::Optional;
        let lowered = self
            .declassifiers
            .values()
            .any(|it| it.low.scope().contains(&Label::public()));
        let writer = match (anonymous, lowered) {
            (true, _) => "An anonymous request to any action",
            (false, true) => "A declassifier, and whatever it calls,",
            (false, false) => "A login at public",
        };
        found.push(format!(
            "{writer} can write at public, which replaces every user's value of a key. In edition 2 public writes only where writers names it (G14)."
        ));
        if anonymous {
            found.push("Every action admits anonymous callers. In edition 2 one action or route can have anonymous = true.".into());
        }
        found.push("A token cannot be revoked before it expires. In edition 2 one that names its user can.".into());
        found
    }

    /// Returns what a line of the log may say about the store.
    pub fn read_store_for_log(&self) -> ReadPermit {
        self.read_store(&self.logs)
    }

    pub fn is_hidden(&self, facet: &StoredLabel, reader: &Label) -> bool {
        !self.stored_flows_to(facet, reader)
    }

    /// Picks, from the labels that have a key, the hidden one that a reader most likely meant. One above the
    /// reader is likelier than another tenant's.
    pub fn likeliest_hidden<'a>(
        &self,
        labels: &'a [StoredLabel],
        reader: &Label,
    ) -> Option<&'a StoredLabel> {
        let is_above = |it| self.resolve(it).is_ok_and(|it| self.flows_to(reader, &it));
        let hidden = labels.iter().filter(|it| self.is_hidden(it, reader));
        hidden.min_by_key(|it| !is_above(it))
    }

    /// Says what would have to change for a refused flow to be allowed.
    pub fn how_to_allow(&self, Denied { from, to }: &Denied) -> String {
        let families = self
            .order
            .declaration(from.stem())
            .zip(self.order.declaration(to.stem()));
        let Some((lower, upper)) = families.filter(|_| !self.flows_to(to, from)) else {
            return format!(
                "{to} is below {from}, so only a declassifier can send data there; or give the destination a higher label"
            );
        };
        // A parameter that both labels fill with one id is the same parameter.
        let ids = from.parts();
        let shared = |id| Some(lower.parts[ids.iter().position(|it| *it == id)?].clone());
        let parts = Vec::from_iter(to.parts().into_iter().map(shared));
        let is_unrelated =
            !ids.is_empty() && !parts.is_empty() && parts.iter().all(Option::is_none);
        if is_unrelated || self.below(from).iter().any(|it| it.stem == upper.stem) {
            return "no line of [labels] can allow this without opening one tenant's data to others".into();
        }
        let part = |(shared, own): (Option<Part>, &Part)| shared.unwrap_or(own.clone());
        let upper = upper.with(parts.into_iter().zip(&upper.parts).map(part).collect());
        format!(
            "to allow this, add {:?} to the list of {:?} in [labels]",
            upper.spelling(),
            lower.spelling()
        )
    }

    /// Lists the lines that open one member's data to every member of an unrelated family, which is often a
    /// parameter with the wrong name.
    pub fn doubtful_flows(&self) -> Vec<String> {
        let is_doubtful = |(lower, upper): &(&Scope, Scope)| {
            let is_shared = |name| lower.parameters().any(|other| other == name);
            !lower.parts.is_empty() && !upper.parts.is_empty() && !upper.parameters().any(is_shared)
        };
        let describe = |(lower, upper): (&Scope, Scope)| {
            format!("{lower} flows to {upper}, as the two share no parameter")
        };
        self.order
            .edges()
            .filter(is_doubtful)
            .map(describe)
            .collect()
    }
}
