//! What the adapters keep from one activation to the next. None of it may hold an activation's data.

use std::path::PathBuf;
use std::sync::Arc;

use trapeze_policy::Policy;

use super::API_PORT;
use crate::aws::Aws;
use crate::database::Database;
use crate::email::{self, Email};
use crate::invoke::{Deployment, Platform};
use crate::s3;
use crate::store::Store;

/// What the operator has set up.
#[derive(Debug)]
pub struct Surroundings {
    pub policy: Arc<Policy>,
    pub database: Database,
    /// Out of every action's reach. It may not exist yet.
    pub state_directory: PathBuf,
    /// Without it, users' own buckets are unknown.
    pub sealing_key: Option<s3::registered::SealingKey>,
    /// For an action of an application.
    pub deployment: Option<Arc<Deployment>>,
}

#[derive(Debug)]
pub struct Services {
    pub(crate) http: Arc<crate::http::Tls>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) store: Store,
    pub(crate) s3: s3::Service,
    pub(crate) email: Email,
    pub(crate) deployment: Option<Arc<Deployment>>,
    pub(crate) platform: Platform,
    /// For Kinesis and Rekognition.
    pub(crate) aws: Aws,
}

impl Services {
    /// Fails, naming the setting, if a backend's settings are wrong. It reaches no backend.
    pub fn new(surroundings: Surroundings) -> Result<Arc<Self>, String> {
        Self::trusted_as(Arc::new(crate::http::Tls::new()?), surroundings)
    }

    /// New services that actions know by the same certificate.
    pub fn moved_to(&self, surroundings: Surroundings) -> Result<Arc<Self>, String> {
        Self::trusted_as(self.http.clone(), surroundings)
    }

    fn trusted_as(
        http: Arc<crate::http::Tls>,
        surroundings: Surroundings,
    ) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self {
            s3: s3::Service::new(
                surroundings.state_directory.clone(),
                surroundings.sealing_key,
            ),
            email: Email::from_environment(&surroundings.database, &surroundings.state_directory)?,
            http,
            platform: Platform::default(),
            aws: Aws::default(),
            store: Store(surroundings.database),
            policy: surroundings.policy,
            deployment: surroundings.deployment,
        }))
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    pub fn is_in_application(&self) -> bool {
        self.deployment.is_some()
    }

    /// The loopback ports that [`serve`](super::serve) answers.
    pub fn ports(&self) -> Vec<u16> {
        vec![API_PORT, s3::PORT, email::SMTP_PORT, email::SUBMISSION_PORT]
    }

    /// What tells an action's ordinary clients to use the shim. None is a secret.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        let api = format!("http://127.0.0.1:{API_PORT}");
        let mut variables = vec![("TRAPEZE_API", api.clone())];
        if self.is_in_application() {
            // The `openwhisk` client insists on a key.
            variables.extend([
                ("__OW_API_HOST", api),
                ("__OW_API_KEY", "trapeze:none".into()),
            ]);
        }
        variables.extend(s3::variables());
        variables.extend(email::variables());
        variables
    }
}
