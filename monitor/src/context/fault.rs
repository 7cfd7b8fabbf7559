//! Why the monitor has not done what a context asked for.

use trapeze_policy::{Denied, Forbidden};

use crate::clients::openwhisk::THROTTLED;
use crate::store::OverQuota;

/// A `Fault` says why the monitor refused a request, or could not carry it out. The code reads these, so none
/// may depend on data hidden from it.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error(transparent)]
    Forbidden(#[from] Forbidden),
    /// The application has no `kind` of this name, where `kind` is such as `action` or `stream`.
    #[error("the application has no {kind} {name:?}{hint}")]
    Undeclared {
        kind: &'static str,
        name: String,
        hint: String,
    },
    #[error("{THROTTLED}")]
    Throttled,
    #[error("{0}")]
    TooLarge(String),
    #[error(transparent)]
    OverQuota(OverQuota),
    #[error("the backend is unavailable just now; the operator's log says why")]
    Unavailable,
    #[error("no activation is running; call this from the action's main function")]
    NotRunning,
}

impl Fault {
    pub(crate) fn undeclared<'a>(
        kind: &'static str,
        name: &str,
        declared: impl IntoIterator<Item = &'a String>,
    ) -> Self {
        let name: String = name.chars().take(256).collect();
        let nearest = trapeze_policy::nearest(&name, declared);
        let hint = nearest.map(|near| format!("; did you mean {near:?}?"));
        let hint = hint.unwrap_or_default();
        Self::Undeclared { kind, name, hint }
    }
}
