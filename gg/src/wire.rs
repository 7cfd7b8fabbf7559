//! The JSON between the client and the service. [`Execution`] and [`Response`] are gg's own.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Hash;

/// A blob travels in parts of this size. In base64 a part fits in OpenWhisk's megabyte, with room for names.
pub(crate) const PART_BYTES: u64 = 640 * 1024;
/// One request holds at most this many hashes or blobs.
pub(crate) const BATCH: usize = 500;

pub(crate) const SUCCESS: u32 = 0;
pub(crate) const OPERATIONAL_FAILURE: u32 = 3;
pub(crate) const FETCH_FAILURE: u32 = 4;
pub(crate) const EXECUTION_FAILURE: u32 = 5;
pub(crate) const UPLOAD_FAILURE: u32 = 6;

/// An `Execution` asks the executor to run thunks. gg's `storageBackend` field is ignored: the policy says
/// where blobs are kept.
#[derive(Serialize, Deserialize)]
pub(crate) struct Execution {
    pub thunks: Vec<Item>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Item {
    pub hash: Hash,
    /// This holds the thunk's bytes, or nothing if the thunk has been uploaded as a blob.
    #[serde(default, with = "in_base64")]
    pub data: Vec<u8>,
    #[serde(default)]
    pub outputs: Vec<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Response {
    pub return_code: u32,
    /// This holds what the programs printed on both streams, and then why the last one failed.
    pub stdout: String,
    pub executed_thunks: Vec<Executed>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Executed {
    pub thunk_hash: Hash,
    pub outputs: Vec<Output>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Output {
    pub tag: String,
    pub hash: Hash,
    pub size: u64,
    pub executable: bool,
    /// The output's bytes are sent along only if it is a small thunk.
    #[serde(default, with = "in_base64", skip_serializing_if = "Vec::is_empty")]
    pub data: Vec<u8>,
}

/// A `Request` goes to `gg-store`. `open_source` takes `Missing` and those that write.
#[derive(Serialize, Deserialize)]
#[serde(tag = "operation", rename_all = "camelCase")]
pub(crate) enum Request {
    /// The client asks which of these blobs are not stored.
    Missing {
        hashes: Vec<Hash>,
    },
    Upload {
        blobs: Vec<Part>,
    },
    /// The client uploads one part of a blob that is larger than a request. `Assemble` follows the last part.
    UploadPart {
        number: u64,
        part: Part,
    },
    Assemble {
        hash: Hash,
    },
    Download {
        hash: Hash,
        number: u64,
    },
    /// The client asks for the cached results of thunks.
    Results {
        hashes: Vec<Hash>,
        public: bool,
    },
    /// The client asks for a response that OpenWhisk did not wait for, if there is one yet.
    Late {
        hash: Hash,
    },
    PublishResults {
        results: Results,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    pub hash: Hash,
    #[serde(with = "in_base64")]
    pub data: Vec<u8>,
}

pub(crate) type Results = BTreeMap<Hash, Vec<Output>>;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct StoreReply {
    pub missing: Vec<Hash>,
    pub results: Results,
    #[serde(with = "in_base64")]
    pub data: Vec<u8>,
    pub late: Option<Response>,
}

mod in_base64 {
    use base64::Engine;
    use base64::prelude::BASE64_STANDARD;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        let decoded = BASE64_STANDARD.decode(String::deserialize(from)?);
        decoded.map_err(|_| D::Error::custom("the data is not base64"))
    }
}
