use std::sync::Arc;

use trapeze_policy::Policy;

use crate::application::Application;
use crate::database::Database;
use crate::envelope::Keys;

/// An application as it runs: what its proxies and workers have in common.
#[derive(Debug)]
pub struct Deployment {
    pub application: Application,
    pub policy: Arc<Policy>,
    pub database: Database,
    pub keys: Keys,
}
