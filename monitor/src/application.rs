//! What proxies and workers know of an application's manifest. It travels in a [`Charter`], so a field
//! that is added later needs a default.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::keys::envelope::{Destination, EnvelopeError, Keys};

/// Version 1 sent a [`Charter`] in this parameter of `/init`. A caller can set it on a cold start.
pub const CHARTER_PARAMETER: &str = "TRAPEZE_CHARTER";
/// This text comes between an action's entry point and its sealed charter.
const AFTER_ENTRY_POINT: &str = ";charter=";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Application {
    pub name: String,
    /// The application has actions and sequences of these names. No other may be called: it might not be
    /// confined.
    pub actions: BTreeSet<String>,
    pub streams: BTreeMap<String, Stream>,
    pub workflows: BTreeSet<String>,
    /// The workflows' tasks name these activities.
    pub activities: BTreeSet<String>,
    /// This holds the manifest's setting, if it has one. Read it through [`start_wait`](Self::start_wait).
    #[serde(default)]
    pub start_wait: Option<Duration>,
}

impl Application {
    /// Returns for how long an action's blocking call may wait for a container.
    pub fn start_wait(&self) -> Duration {
        self.start_wait.unwrap_or(Duration::from_secs(15))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stream {
    /// These actions consume the stream. Each gets every record.
    pub consumers: Vec<String>,
    pub batch_size: u32,
    /// A record becomes a dead letter after this many failed deliveries.
    pub attempts: u32,
    /// The second attempt comes after this wait, which doubles for each further one.
    pub retry_wait: Duration,
    /// This Kinesis stream carries the records. Without one, they stay in the store's database.
    pub kinesis: Option<Kinesis>,
}

/// A `Kinesis` names a real Kinesis stream.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Kinesis {
    pub stream: String,
    pub region: Option<String>,
    /// Requests go to this URL, if the server is not AWS.
    pub endpoint: Option<String>,
}

/// A `Charter` tells a proxy its policy and its place in an application. It is trusted because it is sealed
/// with the deployment key (G7).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    pub application: Application,
    /// This holds the text of the policy file.
    pub policy: Option<String>,
    /// The policy knows the code by this name.
    pub action: String,
    /// This copy of `action` begins this sequence, if it begins one.
    pub sequence: Option<Sequence>,
}

/// A `BoundCharter` adds the action's bound parameters and its variables to a charter. A charter of version 1
/// has neither.
#[derive(Debug, Serialize, Deserialize)]
pub struct BoundCharter {
    #[serde(flatten)]
    pub charter: Charter,
    pub parameters: Option<Map<String, Value>>,
    /// This is left out when it is empty, so that such an action keeps the digest that it was deployed with.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub env: BTreeMap<String, String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sequence {
    pub name: String,
    /// These steps follow the first. None of them is a sequence.
    pub later_steps: Vec<String>,
}

/// Returns the name that OpenWhisk knows the first step of a sequence by.
pub fn first_step_name(sequence: &str) -> String {
    format!("{sequence}.first")
}

impl Charter {
    /// Returns the name that OpenWhisk must know the action by.
    pub fn installed_name(&self) -> String {
        match &self.sequence {
            Some(sequence) => first_step_name(&sequence.name),
            None => self.action.clone(),
        }
    }

    /// Seals the charter in the form of version 1, for [`CHARTER_PARAMETER`].
    pub fn seal(&self, keys: &Keys) -> Result<String, EnvelopeError> {
        let destination = Destination::Charter(&self.installed_name());
        keys.seal(destination, Duration::MAX, self)
    }
}

impl BoundCharter {
    /// Returns the entry point with the sealed charter after it, to be the action's `main` in OpenWhisk. No
    /// caller can set that, and it travels with no call.
    pub fn seal_after(&self, entry_point: &str, keys: &Keys) -> Result<String, EnvelopeError> {
        let destination = Destination::Charter(&self.charter.installed_name());
        let sealed = keys.seal(destination, Duration::MAX, self)?;
        Ok(format!("{entry_point}{AFTER_ENTRY_POINT}{sealed}"))
    }

    /// Splits `main` into the entry point and the sealed charter, if it has one.
    pub fn split(main: &str) -> Option<(&str, &str)> {
        main.rsplit_once(AFTER_ENTRY_POINT)
    }

    pub fn open(keys: &Keys, installed_name: &str, sealed: &str) -> Result<Self, EnvelopeError> {
        keys.open(Destination::Charter(installed_name), sealed)
    }
}
