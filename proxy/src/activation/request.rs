//! What a host gives the pipeline.

use std::fmt;

use tokio::time::Instant;
use trapeze_policy::Label;

use crate::language::Variables;

/// A `Request` asks for one activation of the action.
pub struct Request {
    /// This names the activation in the log and the audit. It is empty if the host gave no id.
    pub(crate) id: String,
    /// This is JSON text on one line. It is never turned into values here, so no number loses digits.
    pub(crate) parameters: String,
    /// The code gets these environment variables, unless they are withheld from it.
    pub(crate) variables: Variables,
    /// Without a deadline, the operator's time limit applies.
    pub(crate) deadline: Option<Instant>,
    /// This says whether the caller expects an error as an HTTP response.
    pub(crate) is_web_request: bool,
    /// The shim calls other actions in this namespace.
    pub(crate) namespace: String,
    /// The shim calls other actions with this key.
    pub(crate) api_key: Option<String>,
    /// Only the command line sets a label, as its user holds the deployment key anyway.
    pub(crate) label: Option<Label>,
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").finish_non_exhaustive()
    }
}
