//! Makes the namespace's keys, and finds out whose key a request carries.

use std::fs::DirBuilder;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use tempfile::NamedTempFile;
use trapeze_common::random::random_id;
use trapeze_common::text;
use trapeze_monitor::State;

use crate::connection::property;

/// This file in the state directory tells clients the host and key, in the form of `~/.wskprops`.
const SETTINGS_FILE: &str = "dev.wskprops";

pub(super) struct Keys {
    pub owner: String,
    /// Every activation's key begins with this. Each ends in its activation's id, so that a call shows which
    /// activation waits for it.
    proxies: String,
}

pub(super) enum Holder {
    Owner,
    Activation(String),
}

impl Keys {
    /// Makes the keys. The owner's is the one `given`, else that of the last start, else a new one.
    pub fn new(state: &State, given: Option<&str>) -> Result<Self> {
        let saved = text::read(&state.directory.join(SETTINGS_FILE)).ok();
        let known = given.map(|key| key.trim().to_owned());
        let known = known.or_else(|| property(&saved?, "AUTH"));
        let owner = known.map_or_else(new_key, Ok)?;
        let is_plain = owner.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            owner.contains(':') && is_plain,
            "a namespace key has the form UUID:KEY"
        );
        let proxies = new_key()?;
        Ok(Self { owner, proxies })
    }

    pub fn holder(&self, headers: &HeaderMap) -> Option<Holder> {
        let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        let given = BASE64_STANDARD.decode(encoded.trim()).ok();
        let given = given.filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        if is_same(self.owner.as_bytes(), &given) {
            return Some(Holder::Owner);
        }
        let (key, id) = given.split_at_checked(self.proxies.len())?;
        let id = String::from_utf8_lossy(id);
        is_same(self.proxies.as_bytes(), key).then(|| Holder::Activation(id.into()))
    }

    pub fn for_activation(&self, id: &str) -> String {
        format!("{}{id}", self.proxies)
    }

    /// Writes the settings file for clients, readable only by its owner, and returns its path.
    pub fn write_settings(&self, state: &State, host: &str) -> Result<PathBuf> {
        let (folder, file) = (&state.directory, state.directory.join(SETTINGS_FILE));
        let write = || -> std::io::Result<()> {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(folder)?;
            let mut draft = NamedTempFile::new_in(folder)?;
            writeln!(draft, "APIHOST={host}\nAUTH={}", self.owner)?;
            Ok(draft.persist(&file).map(drop)?)
        };
        write().with_context(|| format!("cannot write {file:?}"))?;
        Ok(file)
    }
}

pub(super) fn is_same(secret: &[u8], given: &[u8]) -> bool {
    verify_slices_are_equal(secret, given).is_ok()
}

fn new_key() -> Result<String> {
    let [id, high, low] = [(); 3].map(|()| random_id().context("no randomness"));
    let mut uuid = id?;
    for at in [20, 16, 12, 8] {
        uuid.insert(at, '-');
    }
    Ok(format!("{uuid}:{}{}", high?, low?))
}
