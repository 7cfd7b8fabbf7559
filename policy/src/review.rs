//! What `trapeze policy check` tells the author of a valid policy.

use crate::{Edition, Label, Logins, Policy, Scope};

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
