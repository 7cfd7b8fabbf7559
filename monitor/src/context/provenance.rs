//! Where an activation has come from, and who waits for it.

use std::sync::Arc;

use tokio::time::Instant;
use trapeze_policy::Label;

use crate::causes::Causes;

/// All that is fixed when an activation begins.
#[derive(Default)]
pub(crate) struct Provenance {
    pub action: String,
    pub activation: String,
    /// The activations that have led to this one.
    pub causes: Causes,
    /// The login that started the request.
    pub user: Option<Label>,
    /// The label of a declassifier's parameters.
    pub declassified_from: Option<Label>,
    /// The raise that it starts with. A step of a sequence that begins above its caller counts as raised from
    /// its start.
    pub raised: Option<Raised>,
    /// Whether a caller waits at a label of its own, so that a raise fixes the time of the answer.
    pub is_observed: bool,
    /// Why raised code could end the container, and so withhold the fixed answer, if it could.
    pub unguarded: Option<String>,
    /// The id of the call that the activation has taken, if somebody waits for it.
    pub claimed_call: Option<String>,
    /// For a workflow's task, the call in whose name each raise is recorded.
    pub task: Option<String>,
    pub namespace: String,
    /// The key with which the monitor calls OpenWhisk. The code never sees it (G6).
    pub api_key: Option<String>,
}

/// An activation's first raise. It fixes all that the caller will see of the activation (G10).
#[derive(Debug, Clone)]
pub(crate) struct Raised {
    pub at: Instant,
    /// The answer that the caller gets, as JSON text.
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

    /// Returns the user's label as the audit has it, which is empty if there is none.
    pub fn user_name(&self) -> String {
        self.user
            .as_ref()
            .map_or_else(String::new, Label::to_string)
    }

    pub(super) const UNKNOWN: &Self = &Self {
        action: String::new(),
        activation: String::new(),
        causes: Causes::NONE,
        user: None,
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
