//! What the monitor keeps from one activation to the next. None of it may hold an activation's data.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use trapeze_policy::Policy;

use crate::clients::aws::Aws;
use crate::clients::http::Connector;
use crate::clients::mail::Mailer;
use crate::clients::openwhisk::{Host, OpenWhiskError};
use crate::database::Database;
use crate::deployment::Deployment;
use crate::keys::{Authority, SealingKey};
use crate::store::{Collector, Store, Sweep};

/// `Resources` holds what the operator has set up for a monitor.
#[derive(Debug)]
pub struct Resources {
    pub policy: Arc<Policy>,
    pub database: Database,
    /// This directory holds the state, and is out of every action's reach. It may not exist yet.
    pub state_directory: PathBuf,
    /// This key opens the credentials of users' own buckets. Without it, those buckets are unknown.
    pub sealing_key: Option<SealingKey>,
    /// This describes the application. It is `None` for an action that is not part of one.
    pub deployment: Option<Arc<Deployment>>,
}

/// A `Monitor` holds the policy and the backends of one proxy or worker.
#[derive(Debug)]
pub struct Monitor {
    pub(crate) policy: Arc<Policy>,
    pub(crate) store: Store,
    pub(crate) collector: Collector,
    pub(crate) state_directory: PathBuf,
    pub(crate) sealing_key: Option<SealingKey>,
    pub(crate) deployment: Option<Arc<Deployment>>,
    pub(crate) authority: Arc<Authority>,
    pub(crate) http: Connector,
    pub(crate) aws: Aws,
    pub(crate) mailer: Mailer,
    /// This says whether the log is a developer's, who is told of likely mistakes.
    pub(crate) gives_hints: AtomicBool,
    /// The first call sets up this client of OpenWhisk, as that reads the system's certificates.
    openwhisk: OnceLock<Result<Host, NoHost>>,
}

/// A `NoHost` says why the container cannot reach the OpenWhisk that runs it.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NoHost {
    #[error("the container has no __OW_API_HOST")]
    Unset,
    #[error("__OW_API_HOST: {0}")]
    Invalid(OpenWhiskError),
}

impl Monitor {
    /// Makes a monitor. It fails, naming the setting, if a backend's settings are wrong. It reaches no
    /// backend.
    pub fn new(resources: Resources) -> anyhow::Result<Arc<Self>> {
        Self::trusted_as(Arc::new(Authority::new()?), resources)
    }

    /// Makes a new monitor that actions know by the same certificate.
    pub fn moved_to(&self, resources: Resources) -> anyhow::Result<Arc<Self>> {
        let moved = Self::trusted_as(self.authority.clone(), resources)?;
        moved.give_hints(self.gives_hints.load(Ordering::Relaxed));
        Ok(moved)
    }

    /// Has the log explain missed reads, forked keys and refused flows. That costs further queries.
    pub fn give_hints(&self, is_wanted: bool) {
        self.gives_hints.store(is_wanted, Ordering::Relaxed);
    }

    fn trusted_as(authority: Arc<Authority>, resources: Resources) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            mailer: Mailer::from_environment(&resources.state_directory)?,
            policy: resources.policy,
            store: Store(resources.database),
            collector: Collector::default(),
            state_directory: resources.state_directory,
            sealing_key: resources.sealing_key,
            deployment: resources.deployment,
            authority,
            http: Connector::default(),
            aws: Aws::default(),
            gives_hints: AtomicBool::new(false),
            openwhisk: OnceLock::new(),
        }))
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    pub fn is_in_application(&self) -> bool {
        self.deployment.is_some()
    }

    /// Returns the certificate that actions must trust, as PEM. It is public.
    pub fn authority(&self) -> &str {
        self.authority.pem()
    }

    pub(crate) fn database(&self) -> &Database {
        &self.store.0
    }

    /// Returns the OpenWhisk that runs this container.
    pub(crate) fn openwhisk(&self) -> Result<&Host, &NoHost> {
        let find = || {
            let address = std::env::var("__OW_API_HOST");
            let address = address.or(Err(NoHost::Unset))?;
            let lax = std::env::var("__OW_IGNORE_CERTS");
            let is_lax = lax.is_ok_and(|text| text.eq_ignore_ascii_case("true"));
            Host::new(&address, is_lax).map_err(NoHost::Invalid)
        };
        self.openwhisk.get_or_init(find).as_ref()
    }

    /// Prepares the deletion of expired blobs. A blob may be any label's, so `note` hears of a failure only
    /// if the log may have anything.
    pub(crate) fn sweep(&self, note: impl Fn(String)) -> Sweep<'_, impl Fn(String)> {
        Sweep {
            database: self.database(),
            aws: &self.aws,
            note: move |text| {
                if self.policy.may_log_anything() {
                    note(text);
                }
            },
        }
    }
}
