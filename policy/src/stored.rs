//! Labels as they are kept in rows and envelopes, where they can outlive the policy that declared them.
//!
//! There is one rule for a stored label that today's policy does not have: nothing flows to it or from it,
//! and nothing runs at it. Work that must go on does so without it: a workflow whose task raised to it
//! continues at `top`, and its user's address gets only the mail that anybody may read.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Label, LabelError, Policy};

/// A `StoredLabel` holds a label's text, as a row or an envelope keeps it. Only a [`Policy`] can say what it
/// means.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct StoredLabel(String);

/// An `UnknownLabel` reports a stored label that the policy does not have. It does not name the label, as its
/// id may be private.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the policy does not have a label that was stored")]
pub struct UnknownLabel;

impl Policy {
    /// Returns the label, for work that is to be done at it.
    pub fn resolve(&self, stored: &StoredLabel) -> Result<Label, UnknownLabel> {
        self.label(&stored.0).or(Err(UnknownLabel))
    }

    /// Returns the label of a login. The error says what is wrong with it, for its own user to read.
    pub fn resolve_login(&self, stored: &StoredLabel) -> Result<Label, LabelError> {
        self.label(&stored.0)
    }

    /// Says whether data that was stored at this label may go to the operator's log.
    pub fn may_log_stored(&self, stored: &StoredLabel) -> bool {
        self.stored_flows_to(stored, &self.logs)
    }

    pub(crate) fn stored_flows_to(&self, stored: &StoredLabel, to: &Label) -> bool {
        self.resolve(stored)
            .is_ok_and(|from| self.flows_to(&from, to))
    }
}

impl StoredLabel {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&Label> for StoredLabel {
    fn from(label: &Label) -> Self {
        Self(label.to_string())
    }
}

impl From<String> for StoredLabel {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Display for StoredLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Messages quote a stored label with `{:?}`, as its text may be anything.
impl fmt::Debug for StoredLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
