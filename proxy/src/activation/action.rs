//! The action that a proxy has loaded.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value};
use trapeze_adapters::invoke::Deployment;

use crate::language::Program;

/// An `Action` is installed code, together with what the policy and its application say about it.
pub(crate) struct Action {
    /// The policy knows the action by this name.
    pub name: String,
    pub program: Program,
    /// A caller is answered this long after the action raises its label.
    pub raise_wait: Duration,
    /// If the action is a declassifier and its code is what the policy pins, this is that code's digest.
    pub trusted_digest: Option<String>,
    /// This is `None` for an action that was not deployed as part of an application.
    pub membership: Option<Membership>,
}

/// A `Membership` is an action's place in an application, as its charter describes it.
pub(crate) struct Membership {
    pub deployment: Arc<Deployment>,
    /// Envelopes are addressed to this name: the action's own, or that of the sequence which it begins.
    pub called_as: String,
    /// These actions follow this one in the sequence which it begins.
    pub later_steps: Vec<String>,
    /// These parameters are bound to the action. A charter of version 1 does not list them.
    pub parameters: Option<Map<String, Value>>,
}
