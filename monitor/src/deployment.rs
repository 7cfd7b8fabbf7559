//! An application as it runs.

use std::sync::Arc;

use trapeze_policy::Policy;

use crate::application::Application;
use crate::database::Database;
use crate::keys::envelope::Keys;

/// A `Deployment` holds all that an application's proxies and workers have in common.
#[derive(Debug)]
pub struct Deployment {
    pub application: Application,
    pub policy: Arc<Policy>,
    pub database: Database,
    pub keys: Keys,
}
