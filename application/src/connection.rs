//! Finds the OpenWhisk to talk to, from the command line or else from `wsk`'s own settings file.

use std::path::PathBuf;
use std::{env, fmt};

use anyhow::{Result, bail, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use trapeze_common::text;
use trapeze_monitor::clients::openwhisk::{Host, OpenWhiskClient};
use trapeze_monitor::secret;

/// OpenWhisk's source and its Helm chart publish these keys, and a new installation accepts them. Each is the
/// SHA-256 of what follows the colon.
const PUBLISHED_KEYS: [(&str, &str); 2] = [
    (
        "guest",
        "67431a47497f99a49b5c9e99f5433230b4f09ac09662ba8ee2b3a46ad3c71937",
    ),
    (
        "whisk.system",
        "f5fdf89c699e58be24c522d9187f04b751199c02e1d9f60fdbf0d65799b95fd6",
    ),
];

/// `ConnectionOptions` holds the connection settings that the command line gives.
#[derive(Default)]
pub struct ConnectionOptions {
    pub host: Option<String>,
    pub key: Option<String>,
    pub trusts_any_certificate: bool,
}

pub struct Connection {
    pub openwhisk: OpenWhiskClient,
    pub(crate) key: String,
}

impl Connection {
    /// Returns the owner of the namespace key, if it is one of the keys that OpenWhisk publishes.
    pub fn published_key(&self) -> Option<&'static str> {
        owner_among(&PUBLISHED_KEYS, &self.key)
    }
}

fn owner_among(known: &[(&'static str, &str)], key: &str) -> Option<&'static str> {
    let (_, half) = key.split_once(':')?;
    let ours = hex::encode(digest(&SHA256, half.as_bytes()));
    let found = known.iter().find(|(_, theirs)| *theirs == ours);
    found.map(|(owner, _)| *owner)
}

impl ConnectionOptions {
    pub fn connection(self) -> Result<Connection> {
        match self.connection_if_any()? {
            Some(connection) => Ok(connection),
            None => bail!(
                "no OpenWhisk is named; give --apihost and --auth, or put APIHOST and AUTH in {:?}",
                settings_file()
            ),
        }
    }

    /// Resolves the host and the key, or returns `None` if no host is named anywhere.
    pub fn connection_if_any(self) -> Result<Option<Connection>> {
        let file = settings_file();
        let key = secret::given_or_read(self.key, secret::AUTH)?;
        let is_needed = self.host.is_none() || key.is_none();
        let is_expected = file.exists() || named_file().is_some();
        let text = (is_needed && is_expected).then(|| text::read(&file));
        let text = text.transpose()?.unwrap_or_default();
        let saved_host = property(&text, "APIHOST");
        let Some(address) = self.host.as_ref().or(saved_host.as_ref()) else {
            return Ok(None);
        };
        let host = Host::new(address, self.trusts_any_certificate)?;
        let is_this_host = |saved: &String| {
            Host::new(saved, false).is_ok_and(|saved| saved.to_string() == host.to_string())
        };
        let key = match (key, property(&text, "AUTH")) {
            (Some(key), _) => key.trim().to_owned(),
            (None, Some(key)) if saved_host.as_ref().is_none_or(is_this_host) => key,
            (None, Some(_)) => bail!(
                "the key in {file:?} is for another host than {host}; give --auth, TRAPEZE_AUTH or TRAPEZE_AUTH_FILE"
            ),
            (None, None) => bail!(
                "there is no namespace key; give --auth, TRAPEZE_AUTH or TRAPEZE_AUTH_FILE, or put AUTH in {file:?}"
            ),
        };
        ensure!(key.contains(':'), "a namespace key has the form UUID:KEY");
        let openwhisk = host.with_key(&key);
        Ok(Some(Connection { openwhisk, key }))
    }
}

/// Builds the `authorization` header with which a user logs in to an action.
pub fn basic_login(user: &str, password: &str) -> String {
    format!(
        "Basic {}",
        BASE64_STANDARD.encode(format!("{user}:{password}"))
    )
}

fn named_file() -> Option<PathBuf> {
    let named = env::var_os("WSK_CONFIG_FILE");
    named.filter(|name| !name.is_empty()).map(Into::into)
}

fn settings_file() -> PathBuf {
    named_file().unwrap_or_else(|| env::home_dir().unwrap_or_default().join(".wskprops"))
}

/// Reads a property from the text of a `wsk` settings file. The last line that sets it wins.
pub(crate) fn property(text: &str, name: &str) -> Option<String> {
    let mut pairs = text.lines().rev().filter_map(|line| line.split_once('='));
    let (_, value) = pairs.find(|(key, _)| key.trim() == name)?;
    let value = value.split('#').next()?.trim().trim_matches(['"', '\'']);
    (!value.is_empty()).then(|| value.into())
}

impl fmt::Debug for ConnectionOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectionOptions").finish_non_exhaustive()
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.openwhisk.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_key_is_known_by_the_digest_of_its_secret_half() {
        let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        let owners = ["id:abc", "other:abc", "id:abcd", "abc:id"]
            .map(|key| super::owner_among(&[("guest", abc)], key));
        assert_eq!(owners, [Some("guest"), Some("guest"), None, None]);
    }
}
