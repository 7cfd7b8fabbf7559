//! What a host gives the pipeline.

use std::fmt;

use trapeze_monitor::activation as monitor;

use crate::language::Variables;

/// A `Request` asks for one activation of the action.
pub struct Request {
    /// The monitor reads this part, and takes the caller's credentials out of it.
    pub(crate) call: monitor::Request,
    /// The code gets these environment variables, unless they are withheld from it.
    pub(crate) variables: Variables,
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").finish_non_exhaustive()
    }
}
