//! Why the policy has refused a step.

use crate::Label;

/// A `Denied` is the policy's refusal to let data at `from` reach `to`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{from} may not flow to {to}")]
pub struct Denied {
    pub from: Label,
    pub to: Label,
}

/// A `Forbidden` is a refusal by one of edition 2's rules, of a step that the order of labels would allow. It
/// depends on the policy and on the user's own grants, and never on stored data.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{rule}; {fix}")]
pub struct Forbidden {
    pub rule: String,
    pub fix: String,
}

/// A `LabelRefusal` says why code may not rise to a label, or start a callee there.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum LabelRefusal {
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("{1}")]
    Ceiling(Label, Forbidden),
}
