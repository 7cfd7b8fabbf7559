//! The fuzz target of the JSON between the client and the service, which `fuzz/` runs.
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::wire::{Execution, Request, Response, StoreReply};

/// Reads the input as each kind of message, and says whether it is one. A message survives being written and read
/// again, and each hash of an output is safe as a file's name.
pub fn message(input: &[u8]) -> bool {
    let Ok(value) = serde_json::from_slice::<Value>(input) else {
        return false;
    };
    let (response, reply) = (read::<Response>(&value), read::<StoreReply>(&value));
    let executed = response.iter().flat_map(|it| &it.executed_thunks);
    let cached = reply.iter().flat_map(|it| it.results.values().flatten());
    for output in executed.flat_map(|it| &it.outputs).chain(cached) {
        let name = output.hash.as_str();
        assert!(name.starts_with(['V', 'T']) && !name.contains(['/', '\0']));
        assert!(name.ends_with(&format!("{:08x}", output.hash.size())));
    }
    let is_request = read::<Request>(&value).is_some() | read::<Execution>(&value).is_some();
    is_request || response.is_some() || reply.is_some()
}

fn read<T: Serialize + DeserializeOwned>(value: &Value) -> Option<T> {
    let message = T::deserialize(value).ok()?;
    let written = json!(message);
    assert_eq!(json!(T::deserialize(&written).unwrap()), written);
    Some(message)
}
