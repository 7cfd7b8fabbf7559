//! What the envelopes between a caller and a proxy hold.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use trapeze_policy::{StoredContext, StoredLabel};

use crate::causes::Causes;

/// This names the one parameter of a call, and the one field of its result or of the result's `error`.
pub const FIELD: &str = "__trapeze";
/// A payload may take this many bytes. Sealed and in base64, this much still fits in OpenWhisk's megabyte.
pub const MAX_PAYLOAD_BYTES: usize = 750 * 1024;
/// A call's envelope lasts this long, because a call may wait in OpenWhisk's queue.
pub const CALL_LIFETIME: Duration = Duration::from_secs(3600);
pub const REPLY_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);
/// The error from a proxy whose `/init` has failed begins with this text.
pub const NOT_LOADED: &str = "Initialization has failed due to: ";
/// This text follows [`NOT_LOADED`] when the code is not at fault.
pub const NOT_PREPARED: &str = "the container could not be prepared: ";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Call {
    /// The reply repeats this id of the call.
    pub id: String,
    pub from: StoredContext,
    /// This holds the parameters. It is `None` after a step of a sequence has failed where the waiting caller
    /// may not know.
    pub payload: Option<Box<RawValue>>,
    pub waiting: Waiting,
    /// In a sequence, these steps follow the one that is called.
    pub later_steps: Vec<String>,
    /// In a sequence that has been raised, the caller gets this answer.
    pub fixed_answer: Option<Box<RawValue>>,
    /// This says whether the user who waits has made a web request.
    #[serde(default)]
    pub is_web_request: bool,
    #[serde(default)]
    pub claim: Option<Claim>,
    #[serde(default)]
    pub causes: Causes,
}

/// A `Claim` says what a callee owes a caller that waits. The module `claims` says why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Claim {
    Take,
    /// The callee extends the claim that an earlier step of the sequence has taken.
    Renew,
}

/// A `Waiting` says who hears when an activation ends.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Waiting {
    Nobody,
    /// A workflow waits, and follows the label wherever it goes. The action is stopped at `until`, in
    /// milliseconds since 1970.
    Workflow {
        until: Option<u64>,
    },
    /// An action or a stream's lane waits at this label.
    Caller(StoredLabel),
    /// Somebody who logged in at this label waits, and gets no envelope.
    User(StoredLabel),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CallReply {
    pub call: String,
    pub from: StoredContext,
    /// The action gave this result, which has an `error` if it failed.
    pub result: Box<RawValue>,
    pub ending: Ending,
    /// This says that no code has run, and that the same call may work later.
    #[serde(default, rename = "is_passing")]
    pub is_retryable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    Succeeded,
    Failed,
    TimedOut,
}
