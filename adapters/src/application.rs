//! What proxies and workers know of an application's manifest. It travels in a [`Charter`], so a field
//! that is added later needs a default.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::envelope::{Destination, EnvelopeError, Keys};

/// The `/init` parameter that holds a sealed [`Charter`].
pub const CHARTER_PARAMETER: &str = "TRAPEZE_CHARTER";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Application {
    pub name: String,
    /// Actions and sequences. No other may be called: it might not be confined.
    pub actions: BTreeSet<String>,
    pub streams: BTreeMap<String, Stream>,
    pub workflows: BTreeSet<String>,
    /// Those that the workflows' tasks name.
    pub activities: BTreeSet<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stream {
    /// Each of these actions gets every record.
    pub consumers: Vec<String>,
    pub batch_size: u32,
    /// Failed deliveries before a record goes to the dead-letter list.
    pub attempts: u32,
    /// Before the second attempt. It doubles for each further one.
    pub retry_wait: Duration,
    /// `None` keeps the records in the store's database.
    pub kinesis: Option<Kinesis>,
}

/// A real stream.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Kinesis {
    pub stream: String,
    pub region: Option<String>,
    /// For a server other than AWS.
    pub endpoint: Option<String>,
}

/// Tells a proxy its policy and its place in an application. It is trusted because it is sealed with
/// the deployment key (G7).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    pub application: Application,
    /// The policy file's text.
    pub policy: Option<String>,
    /// The name by which the policy knows the code.
    pub action: String,
    /// Set in the copy of `action` that begins a sequence.
    pub sequence: Option<Sequence>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sequence {
    pub name: String,
    /// The steps after the first. None of them is a sequence.
    pub later_steps: Vec<String>,
}

impl Charter {
    /// The name that OpenWhisk must know the action by.
    pub fn installed_name(&self) -> String {
        match &self.sequence {
            Some(sequence) => format!("{}.first", sequence.name),
            None => self.action.clone(),
        }
    }

    pub fn seal(&self, keys: &Keys) -> Result<String, EnvelopeError> {
        let destination = Destination::Charter(&self.installed_name());
        keys.seal(destination, Duration::MAX, self)
    }

    pub fn open(keys: &Keys, installed_name: &str, sealed: &str) -> Result<Self, EnvelopeError> {
        keys.open(Destination::Charter(installed_name), sealed)
    }
}
