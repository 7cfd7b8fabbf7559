//! The security context of a request.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Grants, Label, Login, Policy, StoredLabel, UnknownLabel};

/// A `SecurityContext` holds what a request carries from one function to the next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecurityContext {
    /// The request runs at this label, the highest whose data it may have seen.
    pub label: Label,
    /// The user began the request at this label, which always flows to `label`. With no user, it is `public`.
    pub user: Label,
    /// In edition 2, this login began the request.
    pub login: Option<Arc<Login>>,
    /// This says whether `label` is a join to which no code has been allowed to rise. It must pass the
    /// ceiling before code runs at it (G13).
    pub is_joined: bool,
}

/// A `StoredContext` is a [`SecurityContext`] as it is kept in a row or an envelope.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredContext {
    pub label: StoredLabel,
    pub user: StoredLabel,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub login: Option<Login>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_joined: bool,
}

impl SecurityContext {
    /// Makes the context in which a user's own request begins.
    pub fn of_user(label: Label) -> Self {
        Self {
            user: label.clone(),
            ..Self::anonymous(label)
        }
    }

    /// Makes a context that belongs to no login.
    pub fn anonymous(label: Label) -> Self {
        Self {
            label,
            user: Label::public(),
            login: None,
            is_joined: false,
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
            ..self.clone()
        }
    }

    /// Returns the name by which the audit knows the user: their account, or else the label that they began at.
    pub fn user_name(&self) -> String {
        let account = self.login.as_ref().and_then(|login| login.account());
        account.unwrap_or_else(|| self.user.to_string())
    }
}

impl StoredContext {
    /// Says whether the request has left the label at which its user began it.
    pub fn is_raised(&self) -> bool {
        self.label != self.user
    }
}

impl From<&SecurityContext> for StoredContext {
    fn from(context: &SecurityContext) -> Self {
        Self {
            label: (&context.label).into(),
            user: (&context.user).into(),
            login: context.login.as_deref().cloned(),
            is_joined: context.is_joined,
        }
    }
}

impl Policy {
    pub fn resolve_context(&self, stored: &StoredContext) -> Result<SecurityContext, UnknownLabel> {
        Ok(SecurityContext {
            label: self.resolve(&stored.label)?,
            user: self.resolve(&stored.user)?,
            login: stored.login.clone().map(Arc::new),
            is_joined: stored.is_joined,
        })
    }

    /// Returns the grants of a request that carries no login. In edition 1 those are its user's one label.
    pub fn grants_without_login(&self, context: &SecurityContext) -> Grants {
        Grants(Vec::from_iter(
            Some(context.user.clone()).filter(|it| *it != Label::public()),
        ))
    }
}
