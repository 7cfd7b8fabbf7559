//! The security context of a request.

use crate::Label;

/// A `SecurityContext` holds the labels that a request carries from one function to the next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecurityContext {
    /// The request runs at this label, the highest whose data it may have seen.
    pub label: Label,
    /// This holds the label of the login that started the request, or `public`. It always flows to `label`.
    pub user: Label,
}

impl SecurityContext {
    /// Makes the context in which a user's own request begins.
    pub fn of_user(label: Label) -> Self {
        Self {
            user: label.clone(),
            label,
        }
    }

    /// Makes a context that belongs to no login.
    pub fn anonymous(label: Label) -> Self {
        Self {
            label,
            user: Label::public(),
        }
    }

    /// Makes the context of what anybody may know: a process before its request, or a record that anybody
    /// may have sent.
    pub fn unlabelled() -> Self {
        Self::anonymous(Label::public())
    }

    /// Returns the same request at `label`, which must be at or above its own.
    pub fn at(&self, label: Label) -> Self {
        Self {
            label,
            user: self.user.clone(),
        }
    }
}
