//! Which OpenWhisk to talk to: the command line's, else that of `wsk`'s own settings file.

use std::path::PathBuf;
use std::{env, fmt};

use anyhow::{Result, bail, ensure};
use trapeze_adapters::whisk::{Host, Whisk};
use trapeze_proxy::text;

/// What the command line says.
#[derive(Default)]
pub struct Given {
    pub host: Option<String>,
    pub key: Option<String>,
    pub trusts_any_certificate: bool,
}

pub struct Connection {
    pub whisk: Whisk,
    pub(crate) key: String,
}

impl Given {
    pub fn connection(self) -> Result<Connection> {
        match self.connection_if_any()? {
            Some(connection) => Ok(connection),
            None => bail!(
                "no OpenWhisk is named; give --apihost and --auth, or put APIHOST and AUTH in {:?}",
                settings_file()
            ),
        }
    }

    /// `None` if nothing names a host.
    pub fn connection_if_any(self) -> Result<Option<Connection>> {
        let file = settings_file();
        let is_needed = self.host.is_none() || self.key.is_none();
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
        let key = match (self.key, property(&text, "AUTH")) {
            (Some(key), _) => key.trim().to_owned(),
            (None, Some(key)) if saved_host.as_ref().is_none_or(is_this_host) => key,
            (None, Some(_)) => bail!(
                "the key in {file:?} is for another host than {host}; give --auth or TRAPEZE_AUTH"
            ),
            (None, None) => bail!(
                "there is no namespace key; give --auth or TRAPEZE_AUTH, or put AUTH in {file:?}"
            ),
        };
        ensure!(key.contains(':'), "a namespace key has the form UUID:KEY");
        let whisk = host.with_key(&key);
        Ok(Some(Connection { whisk, key }))
    }
}

fn named_file() -> Option<PathBuf> {
    let named = env::var_os("WSK_CONFIG_FILE");
    named.filter(|name| !name.is_empty()).map(Into::into)
}

fn settings_file() -> PathBuf {
    named_file().unwrap_or_else(|| env::home_dir().unwrap_or_default().join(".wskprops"))
}

/// The last line that sets it wins.
pub(crate) fn property(text: &str, name: &str) -> Option<String> {
    let mut pairs = text.lines().rev().filter_map(|line| line.split_once('='));
    let (_, value) = pairs.find(|(key, _)| key.trim() == name)?;
    let value = value.split('#').next()?.trim().trim_matches(['"', '\'']);
    (!value.is_empty()).then(|| value.into())
}

impl fmt::Debug for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Given").finish_non_exhaustive()
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.whisk.fmt(f)
    }
}
