//! The message that tells a confined process which program to execute.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A `Command` describes the program that a started process is to become. It goes straight to that process,
/// on [`Streams::command`](crate::Streams::command), so the supervisor never holds it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Command {
    /// The program has this absolute path inside the sandbox.
    pub program: String,
    pub arguments: Vec<String>,
    /// The program gets only this environment: nothing is inherited.
    pub environment: BTreeMap<String, String>,
    pub directory: String,
    /// This says whether [`Streams::channel`](crate::Streams::channel) stays open as descriptor 3.
    pub keep_channel: bool,
}

impl Command {
    pub fn to_bytes(&self) -> Vec<u8> {
        // Strings always serialise, and an empty command is reported as `End::NotExecuted`.
        serde_json::to_vec(self).unwrap_or_default()
    }
}
