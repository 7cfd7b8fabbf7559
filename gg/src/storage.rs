//! Where blobs and results are kept: a workspace, or the service's bucket and store.

use std::fs::File;
use std::io::Read;

use anyhow::{Result, ensure};

use crate::Hash;

/// A `Storage` keeps blobs by hash, and small notes by key.
pub(crate) trait Storage {
    fn open(&self, hash: &Hash) -> Result<Option<Box<dyn Read + '_>>>;
    /// Stores the content of `file` as the blob `hash`, which it must match.
    fn store(&self, hash: &Hash, file: File) -> Result<()>;
    fn recall(&self, key: &str) -> Result<Option<Vec<u8>>>;
    fn remember(&self, key: &str, note: &[u8]) -> Result<()>;
}

pub(crate) fn result_key(thunk: &Hash) -> String {
    format!("results/{thunk}")
}

/// Reads and verifies the bytes of a thunk, or returns `None` if the storage does not have it.
pub(crate) fn read_thunk(storage: &dyn Storage, hash: &Hash) -> Result<Option<Vec<u8>>> {
    let is_thunk = hash.is_thunk() && hash.size() <= crate::thunk::MAX_THUNK_BYTES;
    ensure!(is_thunk, "{hash} is not a thunk of at most 16 MB");
    let Some(mut content) = storage.open(hash)? else {
        return Ok(None);
    };
    let mut bytes = Vec::new();
    hash.verify(&mut content, &mut bytes).map(|()| Some(bytes))
}
