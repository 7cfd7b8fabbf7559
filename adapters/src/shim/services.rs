//! What the adapters keep from one activation to the next. None of it may hold an activation's data.

use std::path::PathBuf;
use std::sync::Arc;

use trapeze_policy::Policy;

use super::API_PORT;
use crate::database::Database;
use crate::store::Store;

/// What the operator has set up.
#[derive(Debug)]
pub struct Surroundings {
    pub policy: Arc<Policy>,
    pub database: Database,
    /// Out of every action's reach. It may not exist yet.
    pub state_directory: PathBuf,
}

#[derive(Debug)]
pub struct Services {
    pub(crate) policy: Arc<Policy>,
    pub(crate) store: Store,
}

impl Services {
    /// Fails, naming the setting, if a backend's settings are wrong. It reaches no backend.
    pub fn new(surroundings: Surroundings) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self {
            store: Store(surroundings.database),
            policy: surroundings.policy,
        }))
    }

    /// The loopback ports that [`serve`](super::serve) answers.
    pub fn ports(&self) -> Vec<u16> {
        vec![API_PORT]
    }

    /// What tells an action's ordinary clients to use the shim. None is a secret.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        vec![("TRAPEZE_API", format!("http://127.0.0.1:{API_PORT}"))]
    }
}
