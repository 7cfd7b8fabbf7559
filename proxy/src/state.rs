//! What outlives a proxy: the deployment key and the database.

use std::fs::{self, DirBuilder};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{self, Path, PathBuf};
use std::{env, fmt};

use anyhow::{Context, Result};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use tempfile::NamedTempFile;
use trapeze_adapters::database::Database;
use trapeze_adapters::envelope::Keys;

use crate::auth::Key;

/// Nothing is created on disk until it is needed.
#[derive(Clone)]
pub struct State {
    pub directory: PathBuf,
    pub database: Database,
    /// Whether the operator named the store, and so expects it to work.
    pub store_is_named: bool,
    given_key: Option<Key>,
    old_keys: Vec<Key>,
}

impl State {
    /// Secrets are read from the environment alone, because any user can see a command line.
    pub fn from_environment() -> Result<Self> {
        let directory = variable("TRAPEZE_STATE_DIR")?
            .map(PathBuf::from)
            .or_else(default_directory)
            .context("there is no home directory to keep state in; set TRAPEZE_STATE_DIR")?;
        let directory = path::absolute(directory)?;
        let address = variable("TRAPEZE_STORE")?;
        let database = match &address {
            Some(address) => Database::from_address(address).context("TRAPEZE_STORE")?,
            None => Database::sqlite(directory.join("store.db")),
        };
        let given_key = variable("TRAPEZE_KEY")?.map(|secret| Key::new(&secret));
        let old_keys = variable("TRAPEZE_OLD_KEYS")?.unwrap_or_default();
        let old_keys: Result<_> = old_keys
            .split(',')
            .filter(|secret| !secret.trim().is_empty())
            .map(Key::new)
            .collect();
        Ok(Self {
            old_keys: old_keys.context("TRAPEZE_OLD_KEYS")?,
            directory,
            database,
            store_is_named: address.is_some(),
            given_key: given_key.transpose().context("TRAPEZE_KEY")?,
        })
    }

    /// `None` if the key comes from `TRAPEZE_KEY`.
    pub fn key_file(&self) -> Option<PathBuf> {
        self.given_key.is_none().then(|| self.directory.join("key"))
    }

    pub fn key(&self) -> Result<Key> {
        if let Some(key) = &self.given_key {
            return Ok(key.clone());
        }
        let file = self.directory.join("key");
        if !file.exists() {
            create_key(&self.directory, &file)
                .with_context(|| format!("cannot create the key {file:?}"))?;
        }
        Key::new(&crate::text::read(&file)?).with_context(|| format!("{file:?}"))
    }

    pub fn envelope_keys(&self) -> Result<Keys> {
        let old = self.old_keys.iter().map(|key| key.envelopes);
        Ok(Keys::new(self.key()?.envelopes, old))
    }

    /// Paths that no action may be able to read (G6).
    pub(crate) fn private_paths(&self) -> [&Path; 2] {
        [
            &self.directory,
            self.database.file().unwrap_or(&self.directory),
        ]
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "State({:?})", self.directory)
    }
}

fn variable(name: &str) -> Result<Option<String>> {
    let value = env::var_os(name).filter(|value| !value.is_empty());
    // The standard error would quote the value.
    let text = value.map(|value| value.into_string().ok());
    text.map(|text| text.with_context(|| format!("{name} is not UTF-8")))
        .transpose()
}

fn default_directory() -> Option<PathBuf> {
    let xdg = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let base = xdg
        .filter(|path| path.is_absolute())
        .or_else(|| Some(env::home_dir()?.join(".local/state")))?;
    Some(base.join("trapeze"))
}

/// The file appears whole, and of two processes that race, both use the winner's.
fn create_key(directory: &Path, file: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    let mut secret = [0; 32];
    aws_lc_rs::rand::fill(&mut secret)?;
    let mut draft = NamedTempFile::new_in(directory)?;
    writeln!(draft, "{}", BASE64_URL_SAFE_NO_PAD.encode(secret))?;
    draft.as_file().sync_all()?;
    match draft.persist_noclobber(file) {
        Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error.into()),
        _ => Ok(fs::File::open(directory)?.sync_all()?),
    }
}
