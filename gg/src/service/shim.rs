//! The service's storage: a faceted bucket and the store, both through the activation's shim.

use std::fs::File;
use std::io::Read;
use std::ops::Range;

use anyhow::{Context, Result, bail};
use ureq::http::Response;
use ureq::{Agent, Body};

use crate::Hash;
use crate::storage::Storage;

const BUCKET: &str = "gg-blobs";
/// A blob of up to this size is stored without asking whether it is there, as writing it again costs less.
const SMALL_BLOB_BYTES: u64 = 64 * 1024;

pub(super) struct Shim {
    agent: Agent,
    bucket: String,
    store: String,
}

impl Shim {
    pub fn from_environment() -> Result<Self> {
        let address = |name| std::env::var(name).context("this runs only as an action");
        let settings = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None);
        Ok(Self {
            agent: settings.max_redirects(0).build().into(),
            bucket: format!(
                "{}/{BUCKET}",
                address("AWS_ENDPOINT_URL_S3").or(address("AWS_ENDPOINT_URL"))?
            ),
            store: format!("{}/v1/store/gg", address("TRAPEZE_API")?),
        })
    }

    fn blob(&self, hash: &Hash) -> String {
        format!("{}/{hash}", self.bucket)
    }

    fn note(&self, key: &str) -> String {
        format!("{}/{key}", self.store)
    }

    pub fn has(&self, hash: &Hash) -> Result<bool> {
        Ok(found(self.agent.head(self.blob(hash)).call()?)?.is_some())
    }

    pub fn store_bytes(&self, hash: &Hash, bytes: &[u8]) -> Result<()> {
        done(self.agent.put(self.blob(hash)).send(bytes)?)
    }

    /// Reads a range of a blob, or returns `None` if there is no such blob. `range` must not be empty.
    pub fn read(&self, hash: &Hash, range: Range<u64>) -> Result<Option<Vec<u8>>> {
        let range = format!("bytes={}-{}", range.start, range.end - 1);
        let body = found(
            self.agent
                .get(self.blob(hash))
                .header("range", range)
                .call()?,
        )?;
        Ok(body.map(|mut body| body.read_to_vec()).transpose()?)
    }

    pub fn label(&self) -> Result<String> {
        let body = found(
            self.agent
                .get(self.store.replace("/store/gg", "/label"))
                .call()?,
        )?;
        let reply: serde_json::Value =
            serde_json::from_reader(body.context("no label")?.as_reader())?;
        Ok(reply["label"].as_str().unwrap_or_default().into())
    }

    pub fn forget(&self, key: &str) -> Result<()> {
        done(self.agent.delete(self.note(key)).call()?)
    }
}

impl Storage for Shim {
    fn open(&self, hash: &Hash) -> Result<Option<Box<dyn Read + '_>>> {
        let body = found(self.agent.get(self.blob(hash)).call()?)?;
        Ok(body.map(|body| Box::new(body.into_reader()) as _))
    }

    fn store(&self, hash: &Hash, file: File) -> Result<()> {
        // A large output may be stored already, such as an archive that ranlib has left as it was.
        if hash.size() > SMALL_BLOB_BYTES && self.has(hash)? {
            return Ok(());
        }
        done(self.agent.put(self.blob(hash)).send(file)?)
    }

    fn recall(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let body = found(self.agent.get(self.note(key)).call()?)?;
        Ok(body.map(|mut body| body.read_to_vec()).transpose()?)
    }

    fn remember(&self, key: &str, note: &[u8]) -> Result<()> {
        let request = self.agent.put(self.note(key));
        done(
            request
                .content_type("application/octet-stream")
                .send(note)?,
        )
    }
}

/// Returns a response's body, or `None` for what is absent or hidden, which look alike. The client
/// tries again after the error "unavailable".
fn found(response: Response<Body>) -> Result<Option<Body>> {
    let (status, mut body) = (response.status(), response.into_body());
    if status.is_success() {
        return Ok(Some(body));
    }
    let text = body.read_to_string().unwrap_or_default();
    match status.as_u16() {
        404 if text.contains("NoSuchBucket") => bail!("the policy needs [buckets.{BUCKET}]"),
        404 => Ok(None),
        503 => bail!("{}", super::UNAVAILABLE),
        _ => bail!("the storage answered {status}: {text:.500}"),
    }
}

fn done(response: Response<Body>) -> Result<()> {
    found(response)?
        .context("the storage has no such route")?
        .read_to_vec()?;
    Ok(())
}
