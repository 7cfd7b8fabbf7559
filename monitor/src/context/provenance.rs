//! Where an activation has come from, and who waits for it.

use std::sync::Arc;

use tokio::time::Instant;
use trapeze_policy::{Label, Login, SecurityContext};

use crate::causes::Causes;

/// A `Provenance` holds all that is fixed when an activation begins.
#[derive(Default)]
pub(crate) struct Provenance {
    pub action: String,
    pub activation: String,
    /// These activations have led to this one.
    pub causes: Causes,
    /// The activation started in this security context, which names its user.
    pub start: Option<SecurityContext>,
    /// This says whether the request came straight from a user, and passed through no action.
    pub is_direct: bool,
    /// The code has this digest, if the policy pins it.
    pub digest: Option<String>,
    /// This says whether it is the user who waits for the result, and not an action.
    pub is_for_user: bool,
    /// A declassifier's parameters came at this label.
    pub declassified_from: Option<Label>,
    /// The activation starts with this raise. A step of a sequence that begins above its caller counts as
    /// raised from its start.
    pub raised: Option<Raised>,
    /// This says whether a caller waits at a label of its own, so that a raise fixes the time of the answer.
    pub is_observed: bool,
    /// If raised code could end the container, and so withhold the fixed answer, this says why.
    pub unguarded: Option<String>,
    /// The activation has taken the call with this id, if somebody waits for it.
    pub claimed_call: Option<String>,
    /// For a workflow's task, each raise is recorded in the name of this call.
    pub task: Option<String>,
    pub namespace: String,
    /// The monitor calls OpenWhisk with this key. The code never sees it (G6).
    pub api_key: Option<String>,
}

/// A `Raised` records an activation's first raise. It fixes all that the caller will see of the activation
/// (G10).
#[derive(Debug, Clone)]
pub(crate) struct Raised {
    pub at: Instant,
    /// The caller gets this answer, which is JSON text.
    pub answer: Arc<str>,
}

impl Raised {
    pub const DEFAULT_ANSWER: &str = r#"{"raised":true}"#;
}

impl Provenance {
    /// Returns the causes of the calls, records and runs that it starts.
    pub(crate) fn causes_of_its_work(&self) -> Causes {
        self.causes.with(&self.action, &self.activation)
    }

    /// Returns the user as the audit names them, which is empty if there is none.
    pub fn user_name(&self) -> String {
        self.start
            .as_ref()
            .map_or_else(String::new, SecurityContext::user_name)
    }

    pub fn login(&self) -> Option<&Login> {
        self.start.as_ref()?.login.as_deref()
    }

    pub(super) const UNKNOWN: &Self = &Self {
        action: String::new(),
        activation: String::new(),
        causes: Causes::NONE,
        start: None,
        is_direct: false,
        digest: None,
        is_for_user: false,
        declassified_from: None,
        raised: None,
        is_observed: false,
        unguarded: None,
        claimed_call: None,
        task: None,
        namespace: String::new(),
        api_key: None,
    };
}

opaque_debug!(Provenance);
