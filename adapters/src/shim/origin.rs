//! Where an activation has come from.

use std::fmt;

use trapeze_policy::Label;

use super::Raised;
use crate::invoke::Causes;

#[derive(Default)]
pub struct Origin {
    pub action: String,
    pub activation: String,
    /// The activations that have led to it.
    pub causes: Causes,
    /// The login that started the request.
    pub user: Option<Label>,
    /// For a declassifier: the label of its parameters.
    pub declassified_from: Option<Label>,
    /// For a step of a sequence that begins above its caller.
    pub raised: Option<Raised>,
    /// Whether a raise fixes the time of the answer.
    pub is_watched: bool,
    /// Why raised code could end this container, and so withhold such an answer.
    pub unguarded: Option<String>,
    /// The call that it has taken, if somebody waits for it.
    pub claimed_call: Option<String>,
    /// For a workflow's task: the call, in whose name each raise is recorded.
    pub task: Option<String>,
    pub namespace: String,
    /// For the shim's own calls of OpenWhisk. The code never sees it (G6).
    pub api_key: Option<String>,
}

impl Origin {
    /// For the calls, records and runs that it starts.
    pub(crate) fn causes_of_its_work(&self) -> Causes {
        self.causes.with(&self.action, &self.activation)
    }

    pub(super) const UNKNOWN: &Self = &Self {
        action: String::new(),
        activation: String::new(),
        causes: Causes::NONE,
        user: None,
        declassified_from: None,
        raised: None,
        is_watched: false,
        unguarded: None,
        claimed_call: None,
        task: None,
        namespace: String::new(),
        api_key: None,
    };
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Origin").finish_non_exhaustive()
    }
}
