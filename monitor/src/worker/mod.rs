//! The monitor's side of a worker: it claims jobs, and calls actions at the labels that those jobs have.

mod claiming;
mod concurrency;
mod failures;

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use trapeze_policy::{Label, Policy};

use crate::calls::{Caller, raises};
use crate::causes::Causes;
use crate::clients::openwhisk::OpenWhiskClient;
use crate::database::Database;
use crate::deployment::Deployment;
use crate::monitor::Monitor;
pub use crate::queue::jobs::hand_over;
use crate::store::history;
use crate::timetable::Schedule;
use crate::users::Users;
use concurrency::Concurrency;

const MAX_NOTES_PER_TIDY: usize = 16;

#[derive(Debug, Clone)]
pub struct WorkerSettings {
    /// The worker holds its leases under this id, which differs for each process.
    pub id: String,
    /// The others take over a worker's jobs this long after its death.
    pub lease: Duration,
    /// This many activations may be under way for streams, and as many again for workflows and for
    /// schedules. One label gets half.
    pub concurrency: usize,
    pub logs_json: bool,
    /// The manifest gives these actions and sequences a schedule. No charter has them, so a change of
    /// schedule needs no deployment.
    pub schedules: BTreeMap<String, Schedule>,
}

/// A `Worker` is a worker's handle on the monitor. It gives out claimed jobs, and nothing else that has a
/// label.
pub struct Worker {
    settings: WorkerSettings,
    pub(crate) monitor: Arc<Monitor>,
    caller: Caller,
    concurrency: Concurrency,
}

impl Worker {
    /// Makes a worker. `monitor` must have been made for `deployment`.
    pub fn new(
        monitor: Arc<Monitor>,
        deployment: Arc<Deployment>,
        openwhisk: OpenWhiskClient,
        settings: WorkerSettings,
    ) -> Arc<Self> {
        let caller = Caller {
            deployment,
            openwhisk,
            causes: Causes::NONE,
        };
        Arc::new(Self {
            settings,
            monitor,
            caller,
            concurrency: Concurrency::default(),
        })
    }

    /// Gives up the jobs that are claimed in its name. If that fails, their leases run out.
    pub async fn release_claims(&self) {
        let _ = hand_over(self.database(), &self.settings.id).await;
    }

    /// Deletes the records and blobs that have expired.
    pub async fn tidy(&self) {
        if let Err(error) = raises::forget_old(self.database()).await {
            self.announce(error);
        }
        // A failure has just been noted, if it lasts.
        let _ = Users(self.database().clone()).forget_old_logins().await;
        while let Ok(false) = history::forget_some(self.database()).await {}
        // Many blobs may fail for the same reason, which is logged once.
        let noted = Mutex::new(HashSet::new());
        let sweep = self.monitor.sweep(|text| {
            let mut noted = noted.lock().unwrap_or_else(PoisonError::into_inner);
            if noted.len() < MAX_NOTES_PER_TIDY && noted.insert(text.clone()) {
                self.announce(text);
            }
        });
        while let Ok(true) = sweep.turn().await {}
    }

    pub(crate) fn deployment(&self) -> &Deployment {
        &self.caller.deployment
    }

    pub(crate) fn database(&self) -> &Database {
        &self.deployment().database
    }

    pub(crate) fn policy(&self) -> &Policy {
        &self.deployment().policy
    }

    pub(crate) fn schedules(&self) -> &BTreeMap<String, Schedule> {
        &self.settings.schedules
    }

    pub(crate) fn caller(&self, causes: &Causes) -> Caller {
        self.caller.because_of(causes)
    }

    /// Logs a line, if `label` may flow to the log.
    pub(crate) fn note(&self, label: &Label, text: impl Display) {
        if self.policy().may_log(label) {
            self.announce(text);
        }
    }

    /// Logs a line that any reader of the log may have. Its text stays on that line.
    pub(crate) fn announce(&self, text: impl Display) {
        let text = text.to_string().replace(char::is_control, " ");
        trapeze_common::log::note(&format!("{text:.2000}"), self.settings.logs_json);
    }
}

opaque_debug!(Worker);
