use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value};
use trapeze_adapters::invoke::Deployment;

use crate::code::Kind;
use crate::contract::Variables;

/// An action whose code is in place.
pub(super) struct Action {
    /// By which the policy knows it.
    pub name: String,
    pub kind: Kind,
    pub main: String,
    /// Those from `/init` that the code may see.
    pub variables: Variables,
    pub raise_wait: Duration,
    /// Its code's, if the policy pins a declassifier of this name by it.
    pub trusted_digest: Option<String>,
    pub place: Option<Arc<Place>>,
}

/// An action's place in an application.
pub(super) struct Place {
    pub deployment: Arc<Deployment>,
    /// The name that its envelopes are addressed to: its own, or that of the sequence which it begins.
    pub called_as: String,
    pub later_steps: Vec<String>,
    /// Those that are bound to the action. A charter of version 1 does not say.
    pub parameters: Option<Map<String, Value>>,
}
