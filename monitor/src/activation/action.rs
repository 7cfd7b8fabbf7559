//! What the monitor knows of the action that a proxy has loaded.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Map, Value};
use trapeze_policy::Policy;

use crate::application::BoundCharter;
use crate::deployment::Deployment;
use crate::state::State;

/// An `Action` holds what the policy and the application say about one action.
#[derive(Debug, Default)]
pub struct Action {
    /// The policy knows the action by this name.
    pub name: String,
    /// The caller gets its answer this long after the action's raise.
    pub raise_wait: Duration,
    /// This is the digest of the action's code, if the policy pins that code as a declassifier or a granter.
    pub trusted_digest: Option<String>,
    /// This ties the action to its application. It is `None` if the action was not deployed as part of one.
    pub membership: Option<Membership>,
}

/// A `Membership` describes an action's place in an application, as its sealed charter gives it (G7).
#[derive(Debug)]
pub struct Membership {
    /// The application and its policy know the action by this name.
    pub action: String,
    pub deployment: Arc<Deployment>,
    /// The manifest gives the action these variables.
    pub env: BTreeMap<String, String>,
    /// Envelopes are addressed to this name: the action's own, or that of the sequence which it begins.
    pub(super) called_as: String,
    /// These actions follow this one in the sequence which it begins.
    pub(super) later_steps: Vec<String>,
    /// These parameters are bound to the action. A charter of version 1 does not list them.
    pub(super) parameters: Option<Map<String, Value>>,
}

impl Membership {
    /// Gives a sample for the warm-up the parameters that every real request is given.
    pub fn with_bound_parameters(&self, sample: String) -> String {
        match (&self.parameters, serde_json::from_str::<Map<_, _>>(&sample)) {
            (Some(bound), Ok(mut all)) => {
                all.extend(bound.clone().into_iter().filter(|it| !it.1.is_null()));
                Value::Object(all).to_string()
            }
            _ => sample,
        }
    }
}

impl Action {
    /// Returns the name under which the policy says where a request to this action starts.
    pub(super) fn name_of_rules<'a>(&'a self, policy: &Policy) -> &'a str {
        let sequence = self
            .membership
            .as_ref()
            .map_or(&self.name, |it| &it.called_as);
        policy.rules_for(sequence, &self.name)
    }
}

impl Membership {
    /// Opens the charter of the action that the host knows as `installed_name`.
    pub fn open(state: &State, installed_name: &str, sealed: &str) -> Result<Self> {
        let keys = state.envelope_keys()?;
        let BoundCharter { charter, parameters, env } = BoundCharter::open(&keys, installed_name, sealed).context(
            "the action's charter is refused (the container needs the key that it was deployed with)",
        )?;
        let policy = match &charter.policy {
            Some(text) => Policy::parse("the charter's policy", text)?,
            None => Policy::single_label(),
        };
        let (called_as, later_steps) = match charter.sequence {
            Some(sequence) => (sequence.name, sequence.later_steps),
            None => (charter.action.clone(), Vec::new()),
        };
        let deployment = Arc::new(Deployment {
            application: charter.application,
            policy: Arc::new(policy),
            database: state.database.clone(),
            keys,
        });
        Ok(Self {
            action: charter.action,
            deployment,
            env,
            called_as,
            later_steps,
            parameters,
        })
    }

    /// Says whether the charter fixes the action's bound parameters, which one of version 1 does not.
    pub fn binds_parameters(&self) -> bool {
        self.parameters.is_some()
    }
}
