use std::time::Duration;

use crate::code::Kind;
use crate::contract::Variables;

/// An action whose code is in place.
pub(super) struct Action {
    pub kind: Kind,
    pub main: String,
    /// Those from `/init` that the code may see.
    pub variables: Variables,
    pub raise_wait: Duration,
}
