//! What outlives a proxy: the deployment key and the database.

use std::fs::{self, DirBuilder};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::{env, fmt};

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;
use trapeze_policy::{Logins, Policy};

use crate::database::Database;
use crate::deployment::Deployment;
use crate::keys::SealingKey;
use crate::keys::envelope::Keys;
use crate::login::Authenticator;
use crate::monitor::Resources;
use crate::secret::{self, source};
use crate::users::Users;

use crate::keys::{Key, new_secret};
use trapeze_common::paths::resolve;

/// This file in the state directory holds the key.
const KEY: &str = "key";
/// This file in the state directory holds the earlier keys, one a line.
const OLD_KEYS: &str = "old-keys";

/// A `State` gives access to the key and the database. Nothing is created on disk until it is needed.
#[derive(Clone)]
pub struct State {
    pub directory: PathBuf,
    pub database: Database,
    /// This says whether the operator named the store, and so expects it to work.
    pub store_is_named: bool,
    given_key: Option<Key>,
    old_keys: Vec<Key>,
    /// This lists each file that holds a secret, with the variable that names it.
    secret_files: Vec<(String, PathBuf)>,
}

impl State {
    /// Finds the state. Secrets come from variables and files alone, because any user can see a command line.
    pub fn from_environment() -> Result<Self> {
        let directory = env::var_os("TRAPEZE_STATE_DIR")
            .filter(|path| !path.is_empty())
            .map(PathBuf::from)
            .or_else(default_directory)
            .context("there is no home directory to keep state in; set TRAPEZE_STATE_DIR")?;
        let directory = path::absolute(directory)?;
        let address = secret::read(secret::STORE)?;
        let database = match &address {
            Some(address) => Database::from_address(address).context(source(secret::STORE))?,
            None => Database::sqlite(directory.join("store.db")),
        };
        let given_key = secret::read(secret::KEY)?.map(|secret| Key::new(&secret));
        let old_keys = secret::read(secret::OLD_KEYS)?.unwrap_or_default();
        Ok(Self {
            old_keys: keys_in(&old_keys).context(source(secret::OLD_KEYS))?,
            directory,
            database,
            store_is_named: address.is_some(),
            given_key: given_key.transpose().context(source(secret::KEY))?,
            secret_files: secret::files(),
        })
    }

    /// Gives the key's file, or `None` if the key comes from `TRAPEZE_KEY` or `TRAPEZE_KEY_FILE`.
    pub fn key_file(&self) -> Option<PathBuf> {
        self.given_key.is_none().then(|| self.directory.join(KEY))
    }

    pub fn key(&self) -> Result<Key> {
        if let Some(key) = &self.given_key {
            return Ok(key.clone());
        }
        let file = self.directory.join(KEY);
        if !file.exists() {
            create_key(&self.directory, &file)
                .with_context(|| format!("cannot create the key {file:?}"))?;
        }
        Key::new(&trapeze_common::text::read(&file)?).with_context(|| format!("{file:?}"))
    }

    pub fn envelope_keys(&self) -> Result<Keys> {
        let old = self.old_keys()?.into_iter().map(|key| key.envelopes);
        Ok(Keys::new(self.key()?.envelopes, old))
    }

    pub fn sealing_key(&self) -> Result<SealingKey> {
        let all = [self.key()?].into_iter().chain(self.old_keys()?);
        Ok(SealingKey(all.map(|key| key.buckets).collect()))
    }

    /// Returns what a monitor needs for `policy`. Only where there are users can any of them have a bucket.
    pub fn resources(
        &self,
        policy: Arc<Policy>,
        deployment: Option<Arc<Deployment>>,
    ) -> Result<Resources> {
        let has_users = policy.logins() != Logins::None;
        Ok(Resources {
            sealing_key: has_users.then(|| self.sealing_key()).transpose()?,
            policy,
            database: self.database.clone(),
            state_directory: self.directory.clone(),
            deployment,
        })
    }

    /// Makes the authenticator for a policy, if the policy has logins.
    pub fn authenticator(&self, policy: &Arc<Policy>) -> Result<Option<Authenticator>> {
        if policy.logins() == Logins::None {
            return Ok(None);
        }
        let users = Users(self.database.clone());
        Ok(Some(Authenticator::new(
            policy.clone(),
            &self.key()?,
            users,
        )))
    }

    fn old_keys(&self) -> Result<Vec<Key>> {
        let rotated = keys_in(&self.rotated_secrets()?);
        let rotated = rotated.with_context(|| format!("{:?}", self.directory.join(OLD_KEYS)))?;
        Ok([self.old_keys.clone(), rotated].concat())
    }

    /// Gives the predecessors of the key in the state directory, one a line.
    fn rotated_secrets(&self) -> Result<String> {
        let file = self.directory.join(OLD_KEYS);
        match self.given_key.is_none() && file.exists() {
            true => trapeze_common::text::read(&file),
            false => Ok(String::new()),
        }
    }

    /// Replaces the key, and returns the file that has the old ones. Wherever this is cut short, no key is
    /// lost.
    pub fn rotate_key(&self) -> Result<PathBuf> {
        let file = self.key_file().with_context(|| {
            format!(
                "the key comes from {}; move it to TRAPEZE_OLD_KEYS or TRAPEZE_OLD_KEYS_FILE, set one from \
                 `trapeze key new`, and run `trapeze key reseal`",
                source(secret::KEY)
            )
        })?;
        ensure!(file.exists(), "there is no key at {file:?}");
        // The lock is held so that two rotations cannot lose a key between them.
        let folder = fs::File::open(&self.directory)?;
        folder.lock()?;
        let (old_keys, old) = (
            self.directory.join(OLD_KEYS),
            trapeze_common::text::read(&file)?,
        );
        let kept = format!("{}\n{}", old.trim(), self.rotated_secrets()?);
        for (place, text) in [(&old_keys, kept.trim()), (&file, &new_secret()?)] {
            draft(&self.directory, text)?.persist(place)?;
            folder.sync_all()?;
        }
        Ok(old_keys)
    }

    /// Gives the text of every key that this machine has, in use or not, each with what it is.
    pub fn secrets(&self) -> Vec<(&'static str, String)> {
        let given = |name| secret::read(name).ok().flatten().unwrap_or_default();
        let kept =
            |name| trapeze_common::text::read(&self.directory.join(name)).unwrap_or_default();
        let current = [given(secret::KEY), kept(KEY)].map(|key| ("the deployment key", key));
        let old = given(secret::OLD_KEYS) + "\n" + &kept(OLD_KEYS);
        let old = secrets_in(&old).map(|key| ("an old key", key.into()));
        current.into_iter().chain(old).collect()
    }

    /// Gives the paths that no action may be able to read (G6).
    pub fn private_paths(&self) -> Vec<&Path> {
        let files = self.secret_files.iter().map(|(_, file)| file.as_path());
        let own = [Some(&*self.directory), self.database.file()];
        own.into_iter().flatten().chain(files).collect()
    }

    /// Fails if actions that can read the `readable` paths could read a secret.
    pub fn ensure_out_of_reach(&self, readable: &[impl AsRef<Path>]) -> Result<()> {
        let roots = Vec::from_iter(
            readable
                .iter()
                .map(|it| (it.as_ref(), resolve(it.as_ref()))),
        );
        let way_to = |secret: &Path| {
            let mut holders = roots.iter().filter(|(_, root)| secret.starts_with(root));
            holders.next().map(|(readable, _)| readable)
        };
        let directory = resolve(&self.directory);
        if let Some(readable) = way_to(&directory.join(KEY)) {
            bail!(
                "actions could read the key in {directory:?}, because they can read {readable:?}; \
                 set TRAPEZE_STATE_DIR to a folder outside it"
            );
        }
        if let Some(store) = self.database.file().map(resolve)
            && let Some(readable) = way_to(&store)
        {
            bail!(
                "actions could read the store {store:?}, because they can read {readable:?}; \
                 set TRAPEZE_STORE to a file outside it"
            );
        }
        for (variable, file) in &self.secret_files {
            if let Some(readable) = way_to(&resolve(file)) {
                bail!(
                    "actions could read the secret in {file:?}, because they can read {readable:?}; \
                     set {variable} to a file outside it"
                );
            }
        }
        Ok(())
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "State({:?})", self.directory)
    }
}

fn default_directory() -> Option<PathBuf> {
    let xdg = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let base = xdg
        .filter(|path| path.is_absolute())
        .or_else(|| Some(env::home_dir()?.join(".local/state")))?;
    Some(base.join("trapeze"))
}

/// Creates the key. The file appears whole, and of two processes that race, both use the winner's.
fn create_key(directory: &Path, file: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    match draft(directory, &new_secret()?)?.persist_noclobber(file) {
        Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error.into()),
        _ => Ok(fs::File::open(directory)?.sync_all()?),
    }
}

/// Writes `text` to a temporary file that only its owner can read.
fn draft(directory: &Path, text: &str) -> Result<NamedTempFile> {
    let mut draft = NamedTempFile::new_in(directory)?;
    writeln!(draft, "{text}")?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn secrets_in(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', '\n'])
        .filter(|secret| !secret.trim().is_empty())
}

fn keys_in(list: &str) -> Result<Vec<Key>> {
    secrets_in(list).map(Key::new).collect()
}
