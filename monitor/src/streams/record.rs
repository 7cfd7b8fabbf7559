//! A record as it is stored, and as its consumer gets it.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};

use trapeze_policy::{Login, StoredLabel};

use crate::context::Fault;
use trapeze_common::clock::since_1970;

/// A record holds at most this much data. In base64, this much still fits in a call.
pub const MAX_DATA_BYTES: usize = 512 * 1024;
const MAX_KEY_CHARS: usize = 256;
/// Every record shows this shard id, as real shards depend on how much other labels send.
pub const SHARD: &str = "shardId-000000000000";
/// A consumer's event adds at most this many bytes to a record.
pub(super) const EVENT_OVERHEAD_BYTES: usize = 512;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    pub partition_key: String,
    pub sequence_number: String,
    /// The data is in base64.
    pub data: String,
    /// The record was put at this time, in seconds since 1970.
    pub approximate_arrival_timestamp: f64,
}

/// A `StoredRecord` holds a record as its row has it, with the login of whoever put it.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct StoredRecord<R = Record, L = Login> {
    #[serde(flatten)]
    pub record: R,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub login: Option<L>,
}

impl Record {
    /// Returns the record's row.
    pub(super) fn stored(&self, login: Option<&Login>) -> serde_json::Result<Vec<u8>> {
        serde_json::to_vec(&StoredRecord {
            record: self,
            login,
        })
    }

    /// Checks and numbers a new record. `index` is its place in its request.
    pub fn new(partition_key: String, data: &[u8], index: usize) -> Result<Self, Fault> {
        if !(1..=MAX_KEY_CHARS).contains(&partition_key.chars().count()) {
            let rule = format!("a partition key has 1 to {MAX_KEY_CHARS} characters");
            return Err(Fault::Invalid(rule));
        }
        if data.len() > MAX_DATA_BYTES {
            let rule = format!("a record's data is larger than {MAX_DATA_BYTES} bytes");
            return Err(Fault::TooLarge(rule));
        }
        // The time and chance, because a counter would count other labels' records.
        let (now, chance) = (since_1970(), getrandom::u64().or(Err(Fault::Unavailable))?);
        Ok(Self {
            partition_key,
            sequence_number: format!("{}{index:03}{chance:020}", now.as_micros()),
            data: BASE64_STANDARD.encode(data),
            approximate_arrival_timestamp: now.as_millis() as f64 / 1000.0,
        })
    }

    /// Returns a hash that is the same for every record of a label and a partition key.
    pub(super) fn key_hash(&self, label: &StoredLabel) -> u16 {
        let hash = crate::ids::stable_id(&[label.as_str(), &self.partition_key]);
        u16::from_str_radix(&hash[..4], 16).unwrap_or_default()
    }

    /// Returns an upper bound on the length of the record's JSON.
    pub(super) fn size(&self) -> usize {
        self.data.len() + 6 * self.partition_key.len() + 160
    }
}
