//! Where an activation has come from.

use std::fmt;

use trapeze_policy::Label;

use super::Raised;

#[derive(Default)]
pub struct Origin {
    pub action: String,
    pub activation: String,
    /// The login that started the request.
    pub user: Option<Label>,
    /// For a declassifier: the label of its parameters.
    pub declassified_from: Option<Label>,
    /// For a step of a sequence that begins above its caller.
    pub raised: Option<Raised>,
    /// For a workflow's task: the call, in whose name each raise is recorded.
    pub task: Option<String>,
    pub namespace: String,
    /// For the shim's own calls of OpenWhisk. The code never sees it (G6).
    pub api_key: Option<String>,
}

impl Origin {
    pub(super) const UNKNOWN: &Self = &Self {
        action: String::new(),
        activation: String::new(),
        user: None,
        declassified_from: None,
        raised: None,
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
